//! Sorts the pages of a TIFF into series, each of which is one array.

use anyhow::{Context, Result, bail};
use tiff::tags::Tag;

use super::description::Description;
use super::page::Page;
use super::{Tiff, ome};
use crate::files::{Selection, UNNAMED_AXIS, decode_text, listed};

/// The bit of `NewSubfileType` that marks a thumbnail.
const REDUCED_RESOLUTION: u32 = 1;
/// MetaMorph's tag with an entry for each plane of a stack that has only one page.
const METAMORPH_PLANES: Tag = Tag::Unknown(33629);

/// What the tags of one page say.
pub struct Entry {
    /// `None` if the samples are of a kind that is not read.
    pub page: Option<Page>,
    pub thumbnail: bool,
    /// The description, if it is the first page's or tifffile's.
    text: Text,
}

enum Text {
    Sound(String),
    /// In a legacy code page, and trusted only if it agrees with the pages.
    Recovered(String),
    Damaged,
}

pub struct Series {
    /// Empty if the file gives none.
    pub name: String,
    pub pages: Vec<usize>,
    pub description: Description,
}

/// The tags of all pages.
pub fn survey(tiff: &mut Tiff) -> Result<Vec<Entry>> {
    let mut entries: Vec<Entry> = Vec::new();
    loop {
        let kind: u32 = tiff.find_tag_unsigned(Tag::NewSubfileType)?.unwrap_or(0);
        let is_described = entries
            .first()
            .is_none_or(|first| matches!(&first.text, Text::Sound(text) if text.starts_with('{')));
        entries.push(Entry {
            page: Page::current(tiff).ok(),
            thumbnail: !entries.is_empty() && kind & REDUCED_RESOLUTION != 0,
            text: if is_described { text(tiff) } else { Text::Sound(String::new()) },
        });
        if !tiff.more_images() {
            return Ok(entries);
        }
        tiff.next_image().with_context(|| format!("page {} is cut short or damaged", entries.len() + 1))?;
    }
}

/// The current page's description.
fn text(tiff: &mut Tiff) -> Text {
    let length = tiff.image_ifd().find_entry(Tag::ImageDescription).map_or(0, |entry| entry.count());
    if length == 0 {
        return Text::Sound(String::new());
    }
    // Asked for such a text, the `tiff` crate would print its error to the terminal.
    if length > tiff.inner().len as u64 {
        return Text::Damaged;
    }
    if let Ok(text) = tiff.get_tag_ascii_string(Tag::ImageDescription) {
        return Text::Sound(text);
    }
    // The format asks for ASCII, and some programs write the µ of a unit in a legacy code page.
    let mut bytes = vec![0; length as usize];
    let read = tiff.image_ifd().find_tag_bytes(Tag::ImageDescription, &mut bytes, 0);
    read.ok().and_then(|_| decode_text(&bytes).ok()).map_or(Text::Damaged, Text::Recovered)
}

/// The series of a file, which is at its first page.
pub fn find(tiff: &mut Tiff, entries: &[Entry]) -> Result<Vec<Series>> {
    let first = Page::current(tiff)?;
    let kept = || (0..entries.len()).filter(|&index| !entries[index].thumbnail);
    let described = |text: &str| -> Result<Vec<Series>> {
        if text.starts_with("ImageJ=") {
            let description = Description::imagej(text, &first)?;
            Ok(vec![Series { name: String::new(), pages: kept().collect(), description }])
        } else if ome::recognises(text) {
            ome::series(text, entries).context("the OME description cannot be used")
        } else {
            Ok(Vec::new())
        }
    };
    let is_whole = |series: &Series| {
        series
            .description
            .planes()
            .is_ok_and(|planes| planes.is_none_or(|planes| planes == series.pages.len()))
    };
    let found = match &entries[0].text {
        Text::Sound(text) => Some(described(text)?),
        Text::Recovered(text) => described(text).ok().filter(|found| found.iter().all(is_whole)),
        Text::Damaged => None,
    };
    let damaged = found.is_none();
    let mut found = found.unwrap_or_default();
    let mut unclaimed = vec![true; entries.len()];
    for &page in found.iter().flat_map(|series| &series.pages).filter(|&&page| page < entries.len()) {
        unclaimed[page] = false;
    }
    found.extend(runs(entries, kept().filter(|&index| unclaimed[index])));

    let description = &mut found[0].description;
    if damaged {
        description.note =
            Some("the description is damaged, so its axes and pixel size were not used".into());
    }
    if let Some(planes) =
        tiff.image_ifd().find_entry(METAMORPH_PLANES).filter(|entry| entry.count() > 1 && entries.len() == 1)
    {
        (description.stack, description.contiguous) =
            (Some(vec![(UNNAMED_AXIS, planes.count() as usize)]), true);
    }
    Ok(found)
}

/// Runs of like pages. A run that tifffile describes ends where the next description starts.
fn runs(entries: &[Entry], pages: impl Iterator<Item = usize>) -> Vec<Series> {
    let mut found: Vec<Series> = Vec::new();
    for index in pages {
        let entry = &entries[index];
        let description = match (&entry.text, &entry.page) {
            (Text::Sound(text), Some(page)) => Description::tifffile(text, page),
            _ => None,
        };
        let goes_on = |series: &&mut Series| match series.description.planes() {
            _ if entries[series.pages[0]].page != entry.page => false,
            Ok(Some(planes)) if description.is_some() => {
                series.pages.len() < planes && !series.description.contiguous
            }
            _ => description.as_ref().is_none_or(|description| description.stack.is_none()),
        };
        match found.last_mut().filter(goes_on) {
            Some(series) => series.pages.push(index),
            None => found.push(Series {
                name: String::new(),
                pages: vec![index],
                description: description.unwrap_or_default(),
            }),
        }
    }
    found
}

/// The series that the user names, by its number from 1 or by its name. A lone one needs neither.
pub fn choose(mut found: Vec<Series>, entries: &[Entry], selection: &Selection) -> Result<Series> {
    let is_meant = |&index: &usize| match &selection.variable {
        None => found.len() == 1,
        Some(wanted) => {
            wanted.parse().map_or(*wanted == found[index].name, |number: usize| number == index + 1)
        }
    };
    if let [index] = (0..found.len()).filter(is_meant).collect::<Vec<_>>()[..] {
        return Ok(found.swap_remove(index));
    }
    let describe = |(series, number): (&Series, usize)| {
        let page = series.pages.first().and_then(|&index| entries.get(index)?.page.as_ref());
        let shape = page.map(|page| series.description.axes(series.pages.len(), page).1).unwrap_or_default();
        format!("{number} ({})", format!("{} {shape:?}", series.name).trim())
    };
    let (count, series) = (found.len(), listed(found.iter().zip(1..).map(describe)));
    bail!("the file holds {count} series: {series}; choose one, as in {}", selection.remedy("variable", "1"))
}
