//! Data as people save it gives the clean file's result, or a message that settles the doubt.

use crate::{Desk, text};
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

const FILTER: &str = "filter local-level --particles 50 --proposal bootstrap";
const CLEAN: &str = "year,flow\n1871,1120.5\n1872,\n1873,963\n1874,1210.25\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn assert_clean(desk: &Desk, contents: &[u8], flags: &str) {
    desk.write("clean.csv", CLEAN);
    desk.write("saved.csv", contents);
    let clean = desk.json(&format!("{FILTER} clean.csv"))["digest"].clone();
    assert_eq!(
        desk.json(&format!("{FILTER} saved.csv {flags}"))["digest"],
        clean,
        "{}",
        text(contents)
    );
}

#[test]
fn ordinary_forms_give_the_clean_digest() {
    let (desk, marked, body) =
        (Desk::new(), format!("\u{feff}{CLEAN}"), CLEAN.split_once('\n').unwrap().1);
    let indexed = |header: &str, row: fn(usize, &str) -> String| {
        header.to_owned()
            + &body.lines().enumerate().map(|(k, line)| row(k, line) + "\n").collect::<String>()
    };
    let texts = [
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\n\n") + ",\n,\n",
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        CLEAN.replace(",\n", ",NA\n").replace(',', "   "),
        CLEAN.replace(",\n", ",NaN\n").replace(',', " ").replace('.', ","),
        CLEAN.replace("1120.5", "\"1120,5\"").replace("1210.25", "\"1.210,25\""),
        CLEAN.replace("1120.5", "\"1,120.5\"").replace("963", "9.63E+02"),
        format!("Nile flow at Aswan, 1871 to 1874\n\n{CLEAN}"),
        format!("Nile flow,\n# in 10^8 m^3\n{CLEAN}"),
        CLEAN.replace("year,flow", "Jahr,\"Abfluss,\nin \"\"km3\"\"\""),
        body.into(),
        "flow\n1120.5\nNA\n963\n1210.25\n\n".into(),
        "1120.5\n\"\"\n963\n1210.25\n".into(),
        "flow,year,remark\n1120.5,1871,high\n,1872,lost\n963,1873,low\n1210.25,1874,\n".into(),
        indexed(",year,flow\n", |k, line| format!("{k},{line}")),
        indexed(",0\n", |k, line| format!("{k}{}", &line[4..])),
        indexed("\"\",\"year\",\"flow\"\n", |k, line| format!("\"{}\",{line}", k + 1)),
        indexed("\"year\" \"flow\"\n", |k, line| {
            format!("\"{}\" {}", k + 1, line.replace("1872,", "1872,NA").replace(',', " "))
        }),
        indexed("date,flow\n", |k, line| format!("{} Jan 2012{}", k + 1, &line[4..])),
        indexed("", |k, line| format!("Jan {} 2012{}", k + 1, &line[4..])),
        indexed("date,flow\n", |k, line| {
            format!("\"Mon, {} March 2012 3:15 PM\"{}", k + 1, &line[4..])
        }),
        indexed("period,flow\n", |k, line| format!("2012 week {} 1{}", k + 1, &line[4..])),
        format!("year,flow\n,10^8 m3\n{body}"),
        format!("year,flow\n(AD),[billion gallons]\n{body}"),
        indexed("when,flow\n", |k, line| format!("0{}.01.2024 10:00{}", k + 1, &line[4..])),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(&format!("год,сток\n{body}"), u16::to_le_bytes),
        utf16(&format!("год,сток\n{body}"), u16::to_be_bytes),
        [b"ann\xe9e,d\xe9bit\n", body.as_bytes()].concat(),
    ];
    for contents in texts.map(String::into_bytes).iter().chain(&encoded) {
        assert_clean(&desk, contents, "");
    }
}

#[test]
fn a_doubt_is_named_with_its_line_and_the_flag_that_settles_it() {
    let desk = Desk::new();
    for (contents, line, flag) in [
        ("flow\n1120.5\n\n963\n1210.25\n", "line 3", "--empty-rows missing"),
        ("flow\n1120.5\nNA\n\n963\n1210.25\n", "line 4", "--empty-rows skip"),
        ("flow\n1120,5\nNA\n963,0\n1210,25\n", "line 1", "--decimal comma"),
        ("year,flow\n1871,1120.5\n1872,-\n1873,963\n1874,1210.25\n", "line 3", "--missing -"),
        ("day,a,flow\n1,7,1120.5\n2,9,\n3,4,963\n4,5,1210.25\n", "2 column(s)", "--column flow"),
    ] {
        desk.write("doubt.csv", contents);
        desk.refuse(&format!("{FILTER} doubt.csv"), &[line, flag.split(' ').next().unwrap()]);
        assert_clean(&desk, contents.as_bytes(), flag);
    }
}

#[test]
fn what_is_not_a_series_is_refused_with_its_line() {
    let desk = Desk::new();
    for (contents, words) in [
        ("year;flow\n1871;1.120\n1872;963\n", &["line 2", "1.12 or 1120", "--decimal"][..]),
        ("year;flow\n1871;1,120\n1872;963\n", &["line 2", "--decimal"]),
        ("year;flow\n1871;1,5\n1872;2.5\n", &["line 3", "another decimal mark"]),
        ("year,flow\n1871,1120\n1872,abc\n1873,4\n1874,5\n", &["line 3", "'abc'", "'flow'"]),
        ("year,flow\n1871,abc\n1872,1\n1873,4\n1874,5\n", &["line 2", "'abc'"]),
        ("1871,abc\n1872,1\n1873,4\n1874,5\n", &["line 1"]),
        ("year,flow\n1871,1120\n1872,inf\n1873,4\n1874,5\n", &["line 3", "finite"]),
        ("year,flow\n1871,1120\n1872,1,160\n1873,4\n", &["line 3", "3 cell(s)"]),
        ("t,y\n0,1,93\n1,1,32\n2,1,59\n", &["line 1", "--decimal comma"]),
        ("year,flow\n1871,1120\n1872,1160\nTotal,2280\n", &["line 4", "summary"]),
        ("year,flow\n1871,\"1120\n1872,1160\n", &["line 2", "quote"]),
        ("year\n1871\n1872\n", &["only the column 'year'"]),
        ("year,flow\n", &["no row"]),
        ("", &["no row"]),
        ("PK\x03\x04", &["workbook"]),
    ] {
        desk.write("bad.csv", contents);
        desk.refuse(&format!("{FILTER} bad.csv"), words);
    }
}

#[test]
fn labels_keep_their_text_and_never_become_formulas() {
    let desk = Desk::new();
    desk.write("labels.csv", b"\xe4\xe5\xed\xfc,flow\n=1+1,1120\n\"a,b\",1160\n-5,963\n@x,900\n");
    assert!(desk.succeed(&format!("{FILTER} labels.csv")).1.contains("--encoding"));
    let table = desk.succeed(&format!("{FILTER} labels.csv --encoding windows-1251 --out -")).0;
    assert!(
        table
            .lines()
            .zip(["день,", "'=1+1,", "\"a,b\",", "-5,", "'@x,"])
            .all(|(line, start)| line.starts_with(start)),
        "{table}"
    );
}

#[test]
fn each_row_from_a_pipe_is_answered_before_the_next_is_sent() {
    let desk = Desk::new();
    desk.write("clean.csv", CLEAN);
    let expected = desk.succeed(&format!("{FILTER} clean.csv --out -")).0;
    let mut child = desk
        .command(&format!("{FILTER} -"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut input, mut output, mut table) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()), String::new());
    for (index, line) in CLEAN.lines().enumerate() {
        writeln!(input, "{line}").unwrap();
        // The header is answered together with the first row.
        (0..[0, 2, 1][index.min(2)]).for_each(|_| _ = output.read_line(&mut table).unwrap());
    }
    drop(input);
    assert!(child.wait().unwrap().success());
    assert_eq!(table, expected);
}

#[test]
fn a_model_finds_its_columns_under_loose_headings_and_above_units() {
    let desk = Desk::new();
    let rows = desk.head("seattle_rain.csv", 9).split_once('\n').unwrap().1.to_owned();
    let run = |header: &str| {
        desk.write("rain.csv", format!("{header}\n{rows}"));
        desk.succeed("filter rain.toml rain.csv --particles 500")
    };
    let clean = run("date,precipitation_mm").0;
    for (header, note) in [
        ("date,Precipitation MM", "'Precipitation MM' is read as 'precipitation_mm'"),
        ("date,precipitation.mm", "is read as"),
        ("date,precipitation_mm\nyyyy-mm-dd,mm", "line 2 taken as a row of units"),
        ("date,precipitation_mm\nlocal,millimetres", "line 2 taken as a row of units"),
    ] {
        let (summary, notes) = run(header);
        assert!(summary == clean && notes.contains(note), "{notes}");
    }
    desk.write("twice.csv", "Precipitation_mm,PRECIPITATION_MM\n1,2\n");
    desk.refuse("filter rain.toml twice.csv", &["no column 'precipitation_mm'"]);
}

#[test]
fn a_model_file_may_be_in_utf_16() {
    let desk = Desk::new();
    let line = "filter rain.toml seattle_rain.csv --particles 50 --proposal bootstrap";
    let (clean, model) = (desk.succeed(line).0, desk.read("rain.toml").replace('\n', "\r\n"));
    for saved in
        [utf16(&format!("\u{feff}{model}"), u16::to_le_bytes), utf16(&model, u16::to_be_bytes)]
    {
        desk.write("rain.toml", saved);
        assert_eq!(desk.succeed(line).0, clean);
    }
    desk.write("rain.toml", b"# one\n# d\xe9bit\n");
    desk.refuse(line, &["rain.toml:2:4", "UTF-8"]);
}

#[test]
fn a_named_encoding_overrules_detection_and_must_fit() {
    let desk = Desk::new();
    desk.write("bad.csv", b"day,flow\na,1120\n\x81 b,1160\n");
    for encoding in ["shift_jis", "utf-8"] {
        desk.refuse(&format!("{FILTER} bad.csv --encoding {encoding}"), &["line 3", "--encoding"]);
    }
    // The first two letters are also the byte-order mark of UTF-16.
    desk.write("marked.csv", b"\xff\xfe,flow\na,1120\n");
    let table = desk.succeed(&format!("{FILTER} marked.csv --encoding windows-1251 --out -")).0;
    assert!(table.starts_with("яю,"), "{table}");
}
