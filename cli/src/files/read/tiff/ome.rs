//! The images that an OME description lists, and the page of each of their planes.

use anyhow::{Context, Result, bail, ensure};
use roxmltree::{Document, Node};

use super::description::{Description, positive};
use super::series::{Entry, Series};
use crate::files::Calibration;
use crate::files::metadata::Step;

/// The XML parser recurses, and OME nests about ten deep.
const MAX_XML_DEPTH: usize = 64;
const SET: &str = "this is one file of an OME-TIFF set, whose other planes are in other files; save the stack in \
                   one file from Fiji, or open the set in Python with `tifffile.imread`";

pub fn recognises(text: &str) -> bool {
    text.contains("<OME") || text.contains(":OME")
}

/// The images whose planes are in this file, which has the given `pages`.
pub fn series(text: &str, pages: &[Entry]) -> Result<Vec<Series>> {
    ensure!(xml_depth(text) <= MAX_XML_DEPTH, "it nests deeper than the limit of {MAX_XML_DEPTH}");
    let document = Document::parse(text.trim())?;
    ensure!(named(document.descendants(), "BinaryOnly").next().is_none(), SET);
    // A file that has no identifier of its own can only be sure of planes if all are in one file.
    let own = document.root_element().attribute("UUID");
    let mut files =
        named(document.descendants(), "UUID").map(|file| (file.text(), file.attribute("FileName")));
    let alone = files.next().is_none_or(|first| files.all(|file| file == first));
    let is_here = |data: &Node| {
        named(data.children(), "UUID").all(|file| {
            alone && own.is_none() || own == file.text().map(str::trim) || alone && file.text().is_none()
        })
    };

    let mut next_page = 0;
    let (mut series, mut elsewhere) = (Vec::new(), 0);
    for pixels in named(document.descendants(), "Pixels") {
        let (here, away): (Vec<Node>, Vec<Node>) = named(pixels.children(), "TiffData").partition(is_here);
        if !away.is_empty() {
            ensure!(here.is_empty(), SET);
            elsewhere += 1;
            continue;
        }
        let first = here.first().map_or(Ok(next_page), |data| number(data, "IFD", 0))?;
        let Some(entry) = pages.get(first) else {
            // Positions that an aborted acquisition never reached.
            ensure!(!series.is_empty(), "its first plane lies past the last page");
            continue;
        };
        if entry.thumbnail {
            continue;
        }
        let stack = stack(&pixels, entry.page.as_ref().map_or(1, |page| page.samples))?;
        let description =
            Description { stack: Some(stack), calibration: calibration(&pixels), ..Description::default() };
        let planes = description.planes()?.unwrap_or(1);
        let indices = match here[..] {
            [] | [_] => (first..pages.len()).filter(|&index| !pages[index].thumbnail).take(planes).collect(),
            _ => place_planes(&here, &description, planes.min(pages.len()))?,
        };
        next_page = indices.iter().max().map_or(next_page, |last| last + 1);
        let name = pixels.parent().and_then(|image| image.attribute("Name")).unwrap_or("");
        series.push(Series { name: name.into(), pages: indices, description });
    }
    if elsewhere > 0 {
        ensure!(!series.is_empty(), SET);
        let note = format!("other images of this OME-TIFF set are in other files: {elsewhere}");
        series.iter_mut().for_each(|series| series.description.note = Some(note.clone()));
    }
    Ok(series)
}

fn named<'a, 'text: 'a>(
    nodes: impl Iterator<Item = Node<'a, 'text>>,
    name: &str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    nodes.filter(move |node| node.tag_name().name() == name)
}

fn number(node: &Node, key: &str, default: usize) -> Result<usize> {
    node.attribute(key)
        .map_or(Ok(default), str::parse)
        .with_context(|| format!("{key} is not a whole number"))
}

/// The axes that the planes run over, slowest first.
fn stack(pixels: &Node, samples: usize) -> Result<Vec<(char, usize)>> {
    let order = pixels.attribute("DimensionOrder").and_then(|order| order.strip_prefix("XY"));
    let order = order.filter(|order| order.len() == 3 && "ZCT".chars().all(|letter| order.contains(letter)));
    let axis = |letter| match number(pixels, &format!("Size{letter}"), 0)? {
        0 => bail!("Size{letter} is missing"),
        size => Ok((letter, if letter == 'C' { size.div_ceil(samples) } else { size })),
    };
    order.context("DimensionOrder is missing")?.chars().rev().map(axis).collect()
}

/// The pages of the first `planes` planes, as far as the `TiffData` elements give them.
fn place_planes(elements: &[Node], description: &Description, planes: usize) -> Result<Vec<usize>> {
    let mut runs = Vec::new();
    for data in elements {
        let mut plane = 0_usize;
        for &(letter, size) in description.stack.iter().flatten() {
            plane = plane.saturating_mul(size).saturating_add(number(data, &format!("First{letter}"), 0)?);
        }
        runs.push((plane, number(data, "IFD", 0)?, number(data, "PlaneCount", usize::MAX)?));
    }
    runs.sort_unstable();
    let page = |plane: usize| {
        let &(first, page, count) = runs[..runs.partition_point(|run| run.0 <= plane)].last()?;
        page.checked_add(plane - first).filter(|_| plane - first < count)
    };
    Ok((0..planes).filter_map(page).collect())
}

fn calibration(pixels: &Node) -> Calibration {
    let step = |axis: char, key: &str, usual: &str| {
        let unit = pixels.attribute(format!("{key}Unit").as_str()).unwrap_or(usual).into();
        Some(Step { axis, size: positive(pixels.attribute(key))?, unit })
    };
    let [x, y, z] = ['X', 'Y', 'Z'].map(|axis| step(axis, &format!("PhysicalSize{axis}"), "µm"));
    let unit = [&x, &z].into_iter().flatten().next().map(|step| step.unit.clone());
    let mut calibration = Calibration { unit, x: x.map(|step| step.size), ..Calibration::default() };
    for step in [y, z, step('T', "TimeIncrement", "s")].into_iter().flatten() {
        if !calibration.convert(&step) {
            calibration.own_units.push(step);
        }
    }
    calibration
}

/// An upper bound on how deep the elements nest.
fn xml_depth(text: &str) -> usize {
    let (mut depth, mut deepest) = (0_usize, 0);
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.trim_end().ends_with("/>") {
            depth += 1;
        }
        deepest = deepest.max(depth);
    }
    deepest
}
