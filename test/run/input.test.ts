import { writeFileSync } from "node:fs"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import { InputError } from "../../src/layers/input/Record.js"
import * as Commands from "../../src/programs/run/Commands.js"
import * as Inputs from "../../src/programs/run/Inputs.js"
import { resolve } from "../../src/programs/run/RunSettings.js"
import { tempDir } from "../support/waiting.js"

async function* chunksOf(content, size) {
  const bytes = Buffer.from(content)
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

async function jobsOf(chunks, words, flags, said = []) {
  const settings = resolve(["x", ...words], flags)
  const { placeholders, ...input } = await Inputs.open([chunks], settings, (text) => said.push(text))
  return Commands.singles(input.records, {
    placeholders,
    empty: settings.empty,
    isDone: () => false,
    refuse: (error) => said.push(error.message),
  })
}

/** The arguments of each job, and what was said about the input. */
async function read(file, content, words = ["{}"], { size = 65_536, ...flags } = {}) {
  const [rows, said] = [[], []]
  try {
    for await (const job of await jobsOf(chunksOf(content, size), words, { input: file, ...flags }, said)) {
      rows.push(job.argv.slice(1))
    }
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    said.push(`fatal: ${error.message}`)
  }
  return { rows, said: said.join("\n") }
}

const windows1252 = (text) => Buffer.from(text.replaceAll("€", "\x80"), "latin1")
const saved = {
  "a BOM": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "CR CR LF": (text) => text.replaceAll("\n", "\r\r\n"),
  CR: (text) => text.replaceAll("\n", "\r").replace("two\r", "two\n"),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "unmarked UTF-16": (text) => Buffer.from(text, "utf16le"),
  "Windows-1252": (text) => windows1252(text.replaceAll("\n", "\r\n")),
  "no last line break": (text) => text.slice(0, -1),
  "empty lines": (text) => `\n${text}\n \n`,
}

const CSV = 'id,first name\n007,Zoë €\n12345678901234567890,"two\nlines, ""quoted"""\n'
const VALUES = [
  ["007", "Zoë €"],
  ["12345678901234567890", 'two\nlines, "quoted"'],
]
const NAMED = ["{id}", "{first name}"]
const objects = [
  '{"id":"007","first name":"Zoë €"}',
  `{"id":12345678901234567890,"first name":${JSON.stringify(VALUES[1][1])}}`,
]

describe.each([
  ["a.txt", "007\n Zoë € \n", ["{}"], [["007"], [" Zoë € "]]],
  ["a.CSV", CSV, NAMED, VALUES],
  ["a.tsv", CSV.replace(/,(?! )/g, "\t"), NAMED, VALUES],
  ["a.jsonl", `${objects.join("\n")}\n`, NAMED, VALUES],
  ["a.json", `[\n  ${objects.join(",\n  ")}\n]\n`, NAMED, VALUES],
])("%s", (file, clean, words, rows) => {
  it.each(Object.keys(saved))("reads the same with %s", async (form) => {
    const said = form === "Windows-1252" ? expect.stringMatching(/^Line \d is not UTF-8, so/) : ""
    const lineBreak = /sv$/i.test(file) && { CRLF: "\r\n", "Windows-1252": "\r\n", "CR CR LF": "\r\r\n" }[form]
    const asWritten = rows.map((row) => row.map((value) => value.replace("\n", lineBreak || "\n")))
    expect(await read(file, saved[form](clean), words)).toEqual({ rows: asWritten, said })
  })
})

describe("a table", () => {
  const semicolons = CSV.replace(/,(?! )/g, ";")
  it.each([
    ["semicolons", semicolons],
    ["a sep= line", `sep=:\n${CSV.replace(/,(?! )/g, ":")}`],
    ["empty rows", `,\n${CSV.replace("€\n", "€\n,\n\n")},\n`],
    ["a title", `Export\n${CSV}`],
    ["a padded title", `Export of March;\n;\n${semicolons}`],
    ["a title with a comma", `Export, March, all\n\n${semicolons}`],
    ["trailing delimiters", CSV.replace(/(name|€|""")\n/g, "$1,\n")],
    ["a space after each comma", CSV.replace(/,(?! )/g, ", ")],
    ["a repeated header", CSV.replace("€\n", "€\nid,first name\n")],
  ])("reads the same with %s, by name or whole", async (_, text) => {
    expect(await read("a.csv", text, NAMED)).toEqual({ rows: VALUES, said: "" })
    expect((await read("a.csv", text)).rows).toEqual((await read("a.csv", CSV)).rows)
  })

  it("finds columns in any case and spacing, and prefers an exact name", async () => {
    expect((await read("a.csv", CSV.replace("id,first name", ' ID ,"First\u00a0 Name"'), NAMED)).rows).toEqual(VALUES)
    expect((await read("a.csv", "id,ID\n1,2\n", ["{ID}"])).rows).toEqual([["2"]])
  })

  it("has numbered columns, and with --no-header loses no row", async () => {
    const rows = [
      ["1,5", "x"],
      ["2", "y"],
      ["1,5", "x"],
    ]
    const text = "x.o\t1,5\ny.o\t2\nx.o\t1,5\n"
    expect(await read("a.tsv", text, ["{2}", "{1.}"], { header: false })).toEqual({ rows, said: "" })
    expect((await read("a.csv", "a;b\n1;2\n", ["{2}"], { header: false })).rows).toEqual([["b"], ["2"]])
    expect((await read("a.csv", "2,f\n1,d/x\n", ["{2}", "{-1}", "{f/}"])).rows).toEqual([["1", "d/x", "x"]])
  })

  it("tells a title from a header that has the same word", async () => {
    expect((await read("a.csv", "Host\nhost,port\na,1\n", ["{host}"])).rows).toEqual([["a"]])
    expect((await read("a.csv", "host\na\nhost\n", ["{host}"])).rows).toEqual([["a"], ["host"]])
  })
})

it.each([
  ["a.csv", "host,url\na,b\n", ["{hots}"], [], /^fatal: .*no column "hots". Did you mean "host"/],
  ["a.csv", "user,role\na,b\nc,admin\nd,e\n", ["{admin}"], [], /^fatal: .*no column "admin"/],
  ["a.csv", "id,name\n1,2\n", ["{first name}"], [], /^fatal: .*no column "first name"/],
  ["a.csv", "id,Price (€)\n1,2\n", ["{Prize (€)}"], [], /^fatal: .*Did you mean "Price \(€\)"/],
  ["a.csv", "id,id\n1,2\n", ["{id}"], [], /^fatal: .*column 1 or 2/],
  [
    "a.csv",
    'a,b\r\n"1\r\n",2\r\n3\r\n4,5,6\r\n"7"x,8\r\n9,9',
    ["{b}"],
    ["2", "9"],
    /^Line 4: .*\nLine 5: .*\nLine 6: /,
  ],
  ["a.csv", 'a,b\n1,2\n"3,4\n5,6\n', ["{b}"], ["2"], /^fatal: Line 3: a quote is opened/],
  ["a.csv", "PK\x03\x04", ["{}"], [], /^fatal: .*Save it as CSV/],
  ["a.csv", windows1252("a\n\xcc\xee\xf1\xea\xe2\xe0\nb\n"), ["{a}"], ["b"], /^Line 2: .*--encoding/],
  ["a.csv", windows1252("a\n\xc0\xd4\xb7\xb8\n\xd6\xd0\nb\n"), ["{a}"], ["b"], /^Line 2: .*gbk.\nLine 3: .*gbk.$/],
  ["a.csv", windows1252("a\nZo\xc3\xab\nZo\xeb\n"), ["{a}"], ["Zoë"], /^Line 3: .*but line 2 like UTF-8/],
  ["a.txt", windows1252("a\ncaf\xe9\nb\n"), ["{}"], ["a", "b"], /^Line 2: "caf\\xe9" is not valid UTF-8/],
  ["a.txt", "one\0two\0", ["{}"], [], /^Line 1: .*add -0/],
  ["a.txt", "a\n", ["{url}"], [], /^fatal: .*read as lines.*--format/],
  ["a.txt", `a\n${"x".repeat(2 ** 20 + 1)}`, ["{}"], ["a"], /^fatal: Line 2: .*limit of 1048576 bytes/],
  ["a.jsonl", '{"url":1}\n', ["{uri}"], [], /^Line 1: .*Did you mean "url"/],
  ["a.jsonl", '{"url":1}\n'.repeat(5000), ["{uri}"], [], /^Line 1: .*\nfatal: None of the first 1000 records[^\n]*$/],
  ["a.jsonl", '{"b":1}\n{"b":2}\n{"a":3}\n', ["{a}"], ["3"], /^Line 1: .*no field "a".*\nLine 2: [^\n]*$/],
  ["a.json", '```json\n[{"a":1}]\n```\n', ["{a}"], ["1"], /^Line 1 is a code fence[^\n]*$/],
  ["a.json", "// it's \"x\n/* [\n*/[1, # one\n2]", ["{}"], ["1", "2"], /^Line 1 is a comment[^\n]*$/],
  ["a.jsonl", '# export\n{"a":1}\n// x\n{"a":2}', ["{a}"], ["1", "2"], /^Line 1 is a comment[^\n]*$/],
  ["a.jsonl", '```\n{\n"a":1\n}\n```', ["{a}"], ["1"], /^Line 1 is a code fence[^\n]*$/],
  ["a.csv", "```csv\na\n1\n```\n", ["{a}"], ["1"], /^Line 1 is a code fence[^\n]*$/],
  ["a.json", "Here it is:\n[1]", ["{}"], [], /^fatal: Line 1: there is text before the JSON/],
  ["a.tsv", "x\t1\ny\t2\n", ["{}"], ["y\t2"], /^Line 1 is taken as the header: "x, 1".*--no-header/],
  ["a.csv", 'a,b\n"1\r\n2\n3",4\n', ["{a}"], ["1\r\n2\n3"], /^$/],
  ["a.txt", "a b\n", ["{2}"], [], /^fatal: .*no \{2\}.*--colsep/],
  [
    "a.jsonl",
    '{"a":1}\n{"a":\n{"b":1}\n{"a":null}\n{"a":"\\u0000"}\n{"A":1.10}',
    ["{a}"],
    ["1", "1.10"],
    /2: .*\n.*3: .*\n.*4: .*\n.*5: /,
  ],
  ["a.json", '[\n{"a":1},\n{"a":x},\n{"a":3},\n{"a"', ["{a}"], ["1", "3"], /^Line 3: .*\nfatal: Line 5: .*ends inside/],
  ["a.json", "[1]\n[2]\n", ["{}"], ["1"], /^fatal: Line 2: .*--format jsonl/],
])("names the fault in %s (%#)", async (file, content, words, kept, said) => {
  expect(await read(file, content, words)).toEqual({
    rows: kept.map((one) => [one]),
    said: expect.stringMatching(said),
  })
})

describe("an empty value in a path", () => {
  const table = "dir,n\na,1\n,2\n"
  it.each([
    ["/data/{dir}", {}],
    ["{dir}/tmp", {}],
    ["--to=host:{dir}/x", {}],
    ["https://h/users/{dir}?n={n}", {}],
    ['rm -rf "/data/{dir}"/* && ls', { shell: true }],
    ["rm /data/{dir}*", { shell: true }],
  ])("is refused in %s", async (word, flags) => {
    const { rows, said } = await read("a.csv", table, [word], flags)
    expect([rows.length, said]).toEqual([1, expect.stringMatching(/^Line 3: \{dir\} leaves a segment.*--empty keep/)])
  })

  it("is refused in a line, in JSON and as a lone slash", async () => {
    expect(await read("-", "a\n\n", ["/d/{}"])).toEqual({ rows: [["/d/a"]], said: expect.stringMatching(/^Line 2/) })
    expect((await read("a.jsonl", '{"d":""}\n{"d":"/"}\n{"d":"a"}', ["/d/{d}"])).rows).toEqual([["/d/a"]])
  })

  it("is kept or skipped on request, and is no fault elsewhere", async () => {
    const withEmpty = (empty) => read("a.csv", table, ["/d/{dir}"], { empty })
    expect(await withEmpty("keep")).toEqual({ rows: [["/d/a"], ["/d/"]], said: "" })
    expect(await withEmpty("skip")).toEqual({ rows: [["/d/a"]], said: "" })
    expect((await read("a.csv", table, ["{dir}", "/d/{dir}{n}", "/d/x?q={dir}"])).said).toBe("")
    expect((await read("a.csv", "root,n\n/,1\n", ["{root}/etc"])).said).toBe("")
    expect((await read("-", "/a\n./b\n", ["/backup/{}", "{//}/x"])).said).toBe("")
  })
})

it.each([
  ["a,1,2\nb,3,4\nTotal,4,6", /^Line 4 looks like a row of totals/],
  [",kg,(EUR)\na,1,2", /^Line 2 looks like a row of units/],
  ["text,tonnes,dollars\na,1,2", /^Line 2 looks like a row of units/],
  ["a,1,2\nTotal,oil,6\nb,,", /^$/],
])("points out totals and units, and keeps the row (%#)", async (body, message) => {
  const { rows, said } = await read("a.csv", `name,weight,price\n${body}\n`, ["{name}"])
  expect([rows.length, said]).toEqual([body.split("\n").length, expect.stringMatching(message)])
})

it.runIf(process.platform === "linux")("never takes the name of an existing file for Windows-1252", async () => {
  const name = windows1252(`${tempDir()}/caf\xe9`)
  writeFileSync(name, "")
  const content = Buffer.concat([Buffer.from("path\n"), name])
  expect(await read("a.csv", content, ["{path}"])).toEqual({
    rows: [],
    said: expect.stringMatching(/^Line 2: .*names a file/),
  })
})

it.each([
  ["a.txt", (text) => text, "{}"],
  ["a.csv", (text) => `a\n${text}\n`, "{a}"],
  ["a.jsonl", (text) => `"${text.slice(2)}"\n`, "{}"],
])("takes a record of %s that is just within the limit", async (file, wrap, word) => {
  const { rows, said } = await read(file, wrap("x".repeat(2 ** 20)), [word])
  expect([rows.length, rows[0][0].length >= 2 ** 20 - 2, said]).toEqual([1, true, ""])
})

it("takes an encoding by name, and with -0 every byte as it is", async () => {
  expect((await read("a.txt", Buffer.of(0xcc, 0xe8, 0xf0), ["{}"], { encoding: "cp1251" })).rows).toEqual([["Мир"]])
  expect((await read("-", "\ufeffa\r\n\0\0b", ["{}"], { null: true })).rows).toEqual([["\ufeffa\r\n"], [""], ["b"]])
})

it("fills the placeholders of a path, and passes other braces through", async () => {
  const { rows } = await read("-", "a.b/c.tar.gz\n/x\n.rc\nd/e/\n", ["{#}|{.}|{/}|{//}|{/.}"])
  expect(rows.flat()).toEqual(["1|a.b/c.tar|c.tar.gz|a.b|c.tar", "2|/x|x|/|x", "3|.rc|.rc|.|.rc", "4|d/e/|e|d|e"])
  const others = ["{print $1}", "/x/{next}", "{print x}", "%{http_code}", "@{u}", "a{2}", '{"a":1}']
  expect((await read("a.csv", "a\n1\n", others)).rows).toEqual([[...others, "1"]])
  expect((await read("-", "f\n", ["[0-9]{1}", "'{0} {1}'"])).rows).toEqual([["[0-9]{1}", "'{0} {1}'", "f"]])
  expect((await read("-", "f\n", ["{name}", "{{}}", "{}"])).rows).toEqual([["{name}", "{}", "f"]])
  expect((await read("a.csv", "u,h\n1,2\n", ["{u}@{h}"])).rows).toEqual([["1@2"]])
})

it.each([
  ["a.txt", "1\n", "{}"],
  ["a.csv", "a,b\n1,2\n", "{a}"],
  ["a.csv", "a\n1\n", "{a}"],
  ["a.jsonl", '{"a":1}\n', "{a}"],
  ["a.json", '[{"a":1}', "{a}"],
])("gives the first record of %s (%#) without reading on", async (input, content, word) => {
  async function* stalled() {
    yield Buffer.from(content)
    throw new Error("It read on.")
  }
  const jobs = await jobsOf(stalled(), [word], { input })
  expect((await jobs.next()).value.argv).toEqual(["x", "1"])
})

describe("in chunks of any size", () => {
  const size = fc.integer({ min: 1, max: 40 })
  const check = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 7, numRuns: 100 })

  it("a table's values come back as written", () => {
    const value = fc.string({ unit: fc.constantFrom(...'0a é😀,;|\t"\n'), maxLength: 6 })
    const rows = fc.array(
      fc.tuple(
        value,
        value.map((text) => `x${text}`),
      ),
      { maxLength: 8 },
    )
    const form = fc.constantFrom("a BOM", "CRLF", "UTF-16", "UTF-16BE", "empty lines")
    const title = fc.constantFrom("", "Report\n", "Report, 2024\n\n")
    return check(rows, fc.constantFrom(...",;\t|"), form, title, size, async (rows, delimiter, form, title, size) => {
      const quote = (text) =>
        text.includes(delimiter) || /["\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
      const text = [["one", "two"], ...rows].map((row) => `${row.map(quote).join(delimiter)}\n`).join("")
      expect(await read("a.csv", saved[form](title + text), ["{one}", "{two}"], { size })).toEqual({
        rows: form === "CRLF" ? rows.map((row) => row.map(saved.CRLF)) : rows,
        said: "",
      })
    })
  })

  it("JSON values come back as written", () =>
    check(fc.array(fc.array(fc.jsonValue(), { maxLength: 3 })), fc.nat(3), size, async (values, indent, size) => {
      const records = values.map((value) => ({ other: value, a: { b: value } }))
      const expected = { rows: values.map((value) => [JSON.stringify(value)]), said: "" }
      const lines = records.map((record) => JSON.stringify(record, null, indent)).join("\n")
      expect(await read("a.json", JSON.stringify(records, null, indent), ["{a.b}"], { size })).toEqual(expected)
      expect(await read("a.jsonl", lines, ["{a.b}"], { size })).toEqual(expected)
    }))

  it("noise gives records or a message, and never an altered line", () => {
    const noise = fc.string({
      unit: fc.constantFrom(...'a1,;"\\{}[]: \n\r\0\xff\xfe\xc3\xa9', "sep=", '"a":'),
      maxLength: 40,
    })
    const file = fc.constantFrom("a.txt", "a.csv", "a.tsv", "a.json", "a.jsonl")
    return check(file, noise, fc.constantFrom("{}", "{a}"), size, async (file, noise, word, size) => {
      const bytes = Buffer.from(noise, "latin1")
      expect((await read(file, bytes, [word], { size })).said).not.toMatch(/undefined|Cannot read prop/)
      const { rows } = await read("-", bytes, ["{}"], { size, null: true })
      expect(noise.split("\0")).toEqual(
        expect.arrayContaining(rows.map(([text]) => Buffer.from(text).toString("latin1"))),
      )
    })
  })
})
