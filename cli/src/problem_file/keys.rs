//! Typed access to one table of a problem file.
//!
//! Serde's untagged enums would report a mistake in an array, which may be a path, a table or a list, only as
//! "data did not match any variant", and would name no nearest key for a misspelt one.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::ValueEnum;
use toml::{Table, Value};

use crate::files::{Array, Decimal, Selection, Spelling, read_array};
use crate::limits::checked_len;

const FILE_KEYS: [&str; 7] = ["file", "variable", "column", "axes", "decimal", "fill", "skip_lines"];

/// Where a problem's files are, and what reading them brought up.
pub struct Sources<'a> {
    pub folder: &'a Path,
    pub paths: RefCell<Vec<PathBuf>>,
    pub notes: RefCell<Vec<String>>,
}

#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub table: &'a Table,
    pub sources: &'a Sources<'a>,
}

/// The error for a `name` that is not among `known`, with the nearest that is.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> anyhow::Error {
    let typed: String = name.to_lowercase().chars().take(64).collect();
    let likeness = |candidate: &str| strsim::jaro_winkler(&typed, candidate);
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or(&"");
    anyhow!("unknown {what} `{name}`; the nearest known one is `{nearest}` (all: {})", known.join(", "))
}

fn as_number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}

fn as_count(value: &Value) -> Option<usize> {
    value.as_integer()?.try_into().ok()
}

/// A list, or a single item as a list of one.
fn as_list<T>(value: &Value, item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(item).collect()
}

impl<'a> Keys<'a> {
    /// Refuses any key that is not in `known`.
    pub fn allow(self, known: &[&str]) -> Result<()> {
        match self.table.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(unknown("key", key, known)),
            None => Ok(()),
        }
    }

    pub fn has(self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// The value of a key that must be there, read by one of the methods below.
    pub fn need<T>(self, key: &str, read: impl Fn(Self, &str) -> Result<Option<T>>) -> Result<T> {
        read(self, key)?.with_context(|| format!("the key `{key}` is missing"))
    }

    fn get<T>(self, key: &str, wanted: &str, convert: impl Fn(&'a Value) -> Option<T>) -> Result<Option<T>> {
        let Some(value) = self.table.get(key) else { return Ok(None) };
        let shown = || value.to_string().chars().take(60).collect::<String>();
        convert(value).with_context(|| format!("`{key}` must be {wanted}, not {}", shown())).map(Some)
    }

    pub fn number(self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a number", as_number)
    }

    pub fn numbers(self, key: &str) -> Result<Option<Vec<f64>>> {
        self.get(key, "a number or a list of numbers", |value| as_list(value, as_number))
    }

    pub fn count(self, key: &str) -> Result<Option<usize>> {
        self.get(key, "a whole number of 0 or more", as_count)
    }

    pub fn flag(self, key: &str) -> Result<bool> {
        Ok(self.get(key, "true or false", Value::as_bool)?.unwrap_or(false))
    }

    pub fn text(self, key: &str) -> Result<Option<&'a str>> {
        self.get(key, "text in quotes", Value::as_str)
    }

    pub fn shape(self, key: &str) -> Result<Option<Vec<usize>>> {
        let shape =
            self.get(key, "a list of lengths, such as [256, 256]", |value| as_list(value, as_count))?;
        shape.as_deref().map(checked_len).transpose()?;
        Ok(shape)
    }

    /// A list of tables, or a single one.
    pub fn tables(self, key: &str) -> Result<Option<Vec<Self>>> {
        self.get(key, "a list of one or more tables", |value| {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let tables = items.iter().map(|item| Some(Self { table: item.as_table()?, ..self }));
            tables.collect::<Option<Vec<_>>>().filter(|tables| !tables.is_empty())
        })
    }

    /// A path, a table that names a file and how to read it, an inline list, or a number.
    pub fn array(self, key: &str) -> Result<Option<Array>> {
        let Some(value) = self.table.get(key) else { return Ok(None) };
        let array = match value {
            Value::String(path) => self.file(path, Selection::default()),
            Value::Table(table) => Self { table, ..self }.described_file(),
            inline => inline_array(inline),
        };
        array.with_context(|| format!("`{key}`")).map(Some)
    }

    /// As [`Self::array`], with every value finite.
    pub fn finite_array(self, key: &str) -> Result<Option<Array>> {
        let array = self.array(key)?;
        array.as_ref().map(Array::check_finite).transpose().with_context(|| format!("`{key}`"))?;
        Ok(array)
    }

    fn described_file(self) -> Result<Array> {
        self.allow(&FILE_KEYS)?;
        let name =
            |value: &Value| value.as_str().map(String::from).or_else(|| Some(as_count(value)?.to_string()));
        let decimal = |value: &Value| Decimal::from_str(value.as_str()?, true).ok();
        let selection = Selection {
            variable: self.get("variable", "a name or a number", name)?,
            column: self
                .get("column", "a name, a number or a list of them", |value| as_list(value, name))?
                .unwrap_or_default(),
            axes: self.text("axes")?.map(String::from),
            decimal: self.get("decimal", "\"point\" or \"comma\"", decimal)?,
            fill: self.number("fill")?,
            skip_lines: self.count("skip_lines")?,
            ..Selection::default()
        };
        self.file(self.need("file", Self::text)?, selection)
    }

    fn file(self, name: &str, selection: Selection) -> Result<Array> {
        let path = self.sources.folder.join(name);
        let array = read_array(&path, &Selection { spelling: Spelling::Key, ..selection })?;
        self.sources.notes.borrow_mut().extend(array.notes.iter().map(|note| format!("{name}: {note}")));
        self.sources.paths.borrow_mut().push(path);
        Ok(array)
    }
}

fn inline_array(value: &Value) -> Result<Array> {
    let lists = std::iter::successors(value.as_array(), |list| list.first()?.as_array());
    let shape: Vec<usize> = lists.map(Vec::len).collect();
    checked_len(&shape)?;
    let mut values = Vec::new();
    flatten(value, &shape, &mut values)?;
    Ok(Array::real(shape, values))
}

fn flatten(value: &Value, shape: &[usize], values: &mut Vec<f64>) -> Result<()> {
    match (value, shape) {
        (Value::Array(items), [length, inner @ ..]) => {
            ensure!(items.len() == *length, "one row has {length} entries and another {}", items.len());
            items.iter().try_for_each(|item| flatten(item, inner, values))?;
        }
        (Value::Array(_), []) | (_, [_, ..]) => bail!("the list mixes numbers with lists"),
        _ => {
            let number = as_number(value).or(value.as_bool().map(f64::from));
            values.push(number.with_context(|| format!("{value} is not a number, true or false"))?);
        }
    }
    Ok(())
}
