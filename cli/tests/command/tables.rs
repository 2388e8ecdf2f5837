//! Text as people and spreadsheets save it.

use serde_json::json;

use crate::support::{Folder, errors};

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

/// Checks the sum of what is read, and that the notes hold `noted`.
#[track_caller]
fn assert_reads(content: &str, flags: &[&str], sum: f64, noted: &str) {
    let folder = Folder::new();
    let output = folder.write("t", content).command("inspect t --json").args(flags).output().unwrap();
    let said = errors(&output);
    assert!(output.status.success() && said.contains(noted), "{content:?} {flags:?}: {said}");
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["sum"], sum, "{content:?} {flags:?}: {said}");
}

#[test]
fn other_columns_decide_nothing() {
    for content in [
        "time,step,value\n0.0,failed,9\n0.1,1,2\n0.2,1,3\n",
        "time,step,value\nstart,1,9\n0.1,1,2\n0.2,1,3\n",
        "time,step,value\n0.0,x,9\n0.1,y,2\n0.2,1,3\n0.3,1,0\n0.4,1,0\n",
        "size,step,value\n5\" disc,1,9\n3\" disc,1,2\ntape,1,3\n",
        "version;step;value\n1.2;1;8,5\n1.2;1;2,5\n1.2;1;3\n",
        "time,step,value,remark\n0.0,1,9,slow, then fast\n0.1,1,2,fine\n0.2,1,3,fine\n",
        "time step value\n0.0 ***** 9\n0.1 1 2\n0.2 1 3\n",
    ] {
        for flags in [&["--column", "value"][..], &["--column", "3"], &["--column", "3", "--skip-lines", "1"]]
        {
            assert_reads(content, flags, 14.0, "line 1 gives the names");
        }
    }
    assert_reads("0.0,failed,9\n0.1,1,2\n0.2,1,3\n", &["--column", "3"], 14.0, "");
    assert_reads("a;b\n0,5;1,250\n1,5;2,750\n", &["--column", "b"], 4.0, "another column");
}

#[test]
fn a_flawed_first_row_is_never_dropped() {
    for (content, flags) in [
        ("t,y\n0.0,over\n0.1,2\n0.2,3\n", "--column y"),
        ("t,y\n0.0,over\n0.1,2\n0.2,3\n", "--column 2 --skip-lines 1"),
        ("t,y\n0.0,over\n0.1,2\n0.2,3\n", "--skip-lines 1"),
        ("y\nca. 1.5\n2\n3\n", "--column y"),
        ("name,y\nfirst,NA\nsecond,2\nthird,3\n", "--column y"),
        ("name,y\nfirst,\nsecond,2\nthird,3\n", "--column y"),
        ("t,y\n10:00,\n10:01,2\n10:02,3\n", ""),
    ] {
        Folder::new().write("t", content).refuses(&format!("inspect t {flags}"), "line 2");
    }
}

#[test]
fn the_header_is_found_under_settings_and_over_units() {
    for (content, line) in [
        ("Gain,0.001\nMinutes,Height\n0.00,5\n0.01,7\n", 2),
        ("Detector,UV\nMinutes,Height\nmin,mAU\n0.00,5\n0.01,7\n", 2),
        ("Gain,1\nRate,2\nSlit,3\nLamp,4\nMinutes,Height\n,(mV)\n0.00,5\n0.01,7\n", 5),
        ("Setting,Value\nGain,1\nRate,2\nSlit,3\n\n[Data]\nMinutes,Height\n0.00,5\n0.01,7\n", 7),
        ("Gain: 1\nRate: 2\nSlit: 3\nMinutes;Height\n0,00;5\n0,01;7\n>>>End of data<<<\n", 4),
        ("# Gain 1\n# Minutes Height\n# min mV\n0.00 5\n0.01 7\n", 2),
        ("Time (min)  Height\n0.00 5\n0.01 7\n", 1),
        ("\"Time\n(min)\",Height\n0.00,5\n0.01,7\n", 1),
    ] {
        for column in ["Height", "2"] {
            let noted = format!("line {line} gives the names, and the columns read are 2 (Height)");
            assert_reads(content, &["--column", column], 12.0, &noted);
        }
    }
}

#[test]
fn a_title_or_setting_with_a_number_is_not_data() {
    for (content, column) in [("2020 run\n0.5\n1.5\n2.5\n", 1), ("Gain;5\n10:00;1\n10:01;2\n", 2)] {
        Folder::new().write("t", content).refuses(&format!("inspect t --column {column}"), "line 1");
    }
    assert_reads("# made by me\n2020 run\n0.5 1 2\n1.5 3 4\n", &[], 12.0, "start at line 3");
    assert_reads("Date: today\n2020 run\nid y z\na 1 2\nb 3 4\n", &["--column", "3"], 6.0, "start at line 4");
}

#[test]
fn a_row_taken_for_units_is_noted() {
    assert_reads("y\nover\n2\n3\n", &["--column", "y"], 5.0, "line 2 (`over`) was taken for units");
}

#[test]
fn names_may_hold_commas_or_look_like_numbers() {
    let commas = "time,\"Height, a.u.\",b\n0.1,5,1\n0.2,7,1\n";
    assert_reads(commas, &["--column", "Height, a.u."], 12.0, "");
    assert_reads(commas, &["--column", "b,Height, a.u."], 14.0, "");
    let numbers = "time,488,2\n0.1,5,1\n0.2,7,1\n";
    assert_reads(numbers, &["--column", "488"], 12.0, "for a name: column 2 (488)");
    assert_reads(
        numbers,
        &["--column", "2", "--skip-lines", "1"],
        12.0,
        "for a position: column 2 (488), and not 3",
    );
    Folder::new().write("t", numbers).refuses("inspect t --column 2", "--skip-lines 1");
}

#[test]
fn several_tables_are_joined_only_when_asked() {
    for content in [
        "t,y\n0.5,1\n1.5,2\nt,y\n0.5,10\n1.5,20\n",
        "[Run 1]\nGain,7\nt,y\n0.5,1\n1.5,2\n\n[Run 2]\nGain,7\nt,y\n0.5,10\n1.5,20\n",
        "Gain,7\nt,y\n0.5,1\n1.5,2\nGain,7\nt,y\n0.5,10\n1.5,20\n",
        "0.5 1\n1.5 2\n\n0.5 10\n1.5 20\n",
        "# scan 1\n0.5 1\n1.5 2\n# scan 2\n2.5 10\n3.5 20\n",
    ] {
        Folder::new().write("t", content).refuses("inspect t --column 2", "2 tables");
        for (table, sum, noted) in
            [("1", 3.0, "table 1 of 2"), ("2", 30.0, "table 2 of 2"), ("all", 33.0, "joined")]
        {
            assert_reads(content, &["--column", "2", "--variable", table], sum, noted);
        }
    }
    assert_reads("t,y\n0.5,1\n1.5,2\n\npeak,area\n1,10\n2,20\n", &["--column", "area"], 30.0, "table 2 of 2");
    for flawed in ["t,y\n0.5,1\nlost,lost\n1.5,2\n", "y\n1\n(2)\n(3)\n4\n", "y\n1\nlost\nlost\n4\n"] {
        Folder::new().write("t", flawed).refuses("inspect t --column y", "line 3");
    }
}

#[test]
fn an_empty_column_and_jcamp_are_refused() {
    let folder = Folder::new();
    for column in ["signal", "2", "signal --fill 0"] {
        folder
            .write("t", "t,signal\n0.1,\n0.2,\n")
            .refuses(&format!("inspect t --column {column}"), "is empty");
    }
    folder.write("t", "##TITLE=x\n##JCAMP-DX=4.24\n##XYDATA=(X++(Y..Y))\n400 2 4\n402 8 10\n##END=\n");
    folder.refuses("inspect t", "JCAMP-DX");
    assert_reads("##NAMES=Quartz\n100.5, 2\n101.5, 3\n##END=\n", &["--column", "2"], 5.0, "");
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let folder = Folder::new();
    folder.write("t", "t,\u{1b}]0;title\u{9b}2J\u{202e}\n0.5,1\n1.5,2\n");
    for arguments in ["inspect t", "inspect t --column absent"] {
        let said = errors(&folder.run(arguments));
        assert!(said.contains(r"\u001b]0;title\u009b2J\u202e"), "{said:?}");
    }
}
