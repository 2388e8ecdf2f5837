//! Text as people and spreadsheets save it.

use serde_json::json;

use crate::support::Folder;

#[track_caller]
fn assert_signal(content: impl AsRef<[u8]>, flags: &str) {
    let report = Folder::new().write("T.CSV", content).report(&format!("inspect T.CSV {flags}"));
    let found = json!([report["shape"], report["min"], report["max"], report["sum"]]);
    assert_eq!(found, json!([[3], -2.25, 1234.5, 1236.25]));
}

#[test]
fn every_dialect_gives_the_same_column() {
    for content in [
        "t,signal\n0,1234.5\n1,-2.25\n2,4",
        "\u{feff}t,signal\r\n0,1234.5\r\n\r\n1,-2.25\r\n,\r\n2,4\r\n\r\n",
        "t,signal\r0,1234.5\r1,-2.25\r2,4\r",
        "Run 3, second try\n\nt;signal\n0;1.234,5\n1;-2,25\n2;4\n",
        "sep=;\nt;signal;\n0;1 234,5;\n1;−2,25;\n2;4;\n",
        "t\tSignal\ns\tmV\n0\t1234,5\n1\t-2,25\n2\t4\n",
        "\"t, in s\",\"signal\"\n\"0\",\"1,234.5\"\n\"1\",\"-2.25\"\n\"2\",\"4\"\n",
        "t,signal\n0,\"1234,5\"\n1,\"-2,25\"\n2,4\n",
        "# t signal\n  0   1.2345D3\n  1  -2.25\n# a remark\n  2   4\n",
        "t signal\n0 1234,5\n1 -2,25\n2 4\n",
        "when,signal,remark\n2020-01-01 10:00,1234.5,\n2020-01-01 10:01,-2.25,odd\n2020-01-01 10:02,4,\n",
    ] {
        assert_signal(content, "--column signal");
    }
    for content in [
        "1234.5\n-2.25\n4\n",
        "Title\n\nCell 1\n1234,5\n-2,25\n4\n",
        "Title\n\"\"\nsignal\n1234.5\n-2.25\n4\n",
    ] {
        assert_signal(content, "");
    }
}

#[test]
fn every_encoding_gives_the_same_numbers() {
    let text = "µV\r\n1234.5\r\n-2.25\r\n4\r\n";
    for mark in ["\u{feff}", ""] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_signal(
                format!("{mark}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>(),
                "--column µV",
            );
        }
    }
    assert_signal(
        format!("\u{feff}{text}")
            .chars()
            .flat_map(|letter| u32::from(letter).to_le_bytes())
            .collect::<Vec<u8>>(),
        "",
    );
    assert_signal(text.chars().map(|letter| letter as u8).collect::<Vec<u8>>(), "--column µV");
}

#[test]
fn an_ambiguous_table_names_the_flag_that_settles_it() {
    for (content, flag, shape) in [
        ("1,5\n2,25\n", "--decimal comma", json!([2])),
        ("1,5\n2,25\n", "--decimal point", json!([2, 2])),
        ("a;b\n1,234;5\n2,500;6\n", "--decimal comma", json!([2, 2])),
        ("a,b\n1.5,\n2.5,3\n", "--fill 0", json!([2, 2])),
        ("a\n#DIV/0!\n2.5\n", "--fill 0", json!([2])),
        ("time,488\n0.5,2\n1.5,3\n", "--skip-lines 1", json!([2, 2])),
        ("0,1\n0.5,2.5\n1.5,3.5\n", "--skip-lines 1", json!([2, 2])),
        ("0,1\n0.5,2.5\n1.5,3.5\n", "--skip-lines 0", json!([3, 2])),
        ("label,NAME\nx,1\ny,2\n", "--column NAME", json!([2])),
    ] {
        let folder = Folder::new();
        folder.write("t.csv", content).refuses("inspect t.csv", flag);
        assert_eq!(folder.report(&format!("inspect t.csv {flag}"))["shape"], shape);
    }
}

#[test]
fn faulty_text_is_refused_with_its_line() {
    for (content, wanted) in [
        ("1.5\n2.5x\n3.5\n", "line 2"),
        ("a\nca. 1.5\n2.5\n", "line 2"),
        ("1 2\n3 4 5\n6 7\n", "line 2"),
        ("a,b\n1.5,2\n1,5,2\n3.5,4\n", "line 3"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4"),
        ("only,names\n", "no rows of numbers"),
        ("1 1:2\n1 2:x\n", "line 2"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1\n", "line 3"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "one triangle"),
    ] {
        Folder::new().write("t", content).refuses("inspect t", wanted);
    }
}

#[test]
fn an_option_that_a_format_cannot_honour_is_refused() {
    let folder = Folder::new();
    folder.write("a.npy", crate::support::npy("|u1", "2, 2", &[1; 4]));
    folder.refuses("inspect a.npy --column 1", "text tables");
    folder.refuses("inspect a.npy --variable a", "has none");
    folder.refuses("inspect a.npy --axes ZYX", "one letter for each axis");
    folder.refuses("inspect a.npy --axes XX", "distinct");
}
