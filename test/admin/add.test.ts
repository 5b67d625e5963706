import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { fromBytes } from "../../src/programs/admin/Payloads.js"
import { defineJob } from "../../src/promise.js"
import { jsonLines, rig } from "./rig.js"

const mail = defineJob("mail", { key: "{to}" })

test("adds one payload with its options; a bare number is seconds", async () => {
  const { jobs, cli } = await rig()
  await jobs.declare(mail)
  const added = await cli("add", "mail", '{"to":"a"}', "--delay", "90", "--priority", "-3", "--unique", "to-{to}")
  expect(added).toEqual({ status: 0, stdout: "1\n", stderr: "" })
  const job = await jobs.get("1")
  expect(job).toMatchObject({ state: "scheduled", payload: { to: "a" }, key: "a", priority: -3, unique: "to-a" })
  expect(job.runAt.getTime() - job.createdAt.getTime()).toBe(90_000)
})

test("stores --meta with the job, and show prints it", async () => {
  const { jobs, cli } = await rig()
  await jobs.declare(defineJob("count"))
  await cli("add", "count", "1", "--meta", '{"tenant":"acme"}')
  expect((await cli("show", "1")).stdout).toMatch(/Meta +\{"tenant":"acme"\}/)
  for (const meta of ["acme", "[]"])
    expect((await cli("add", "count", "1", "--meta", meta)).stderr).toMatch(/meta.*object/)
  expect((await jobs.counts()).queued).toBe(1)
})

test("adds a job for each line, in order and past one transaction's worth", async () => {
  const { jobs, pipe } = await rig()
  await jobs.declare(defineJob("count"))
  const numbers = Array.from({ length: 10_002 }, (_, n) => n % 10_001)
  const { status, stdout } = await pipe(
    numbers.map((n) => `{"n":${n}}\n`).join(""),
    "add",
    "count",
    "--unique",
    "{n}",
    "--json",
  )
  expect(status).toBe(0)
  expect(jsonLines(stdout)).toEqual(numbers.map((n, line) => ({ id: String(n + 1), created: line < 10_001 })))
  expect((await jobs.get("10001")).payload).toEqual({ n: 10_000 })
})

test("refuses bad input by name and adds nothing", async () => {
  const { jobs, cli, pipe } = await rig()
  await jobs.declare(mail)
  await jobs.declare(defineJob("coded", { key: (payload) => payload.to }))
  const refusals = [
    [pipe('{"to":"a"}\n\n{"too":"b"}\n', "add", "mail"), /Line 3: The payload has no field "to"/],
    [pipe("", "add", "mail"), /standard input is empty/],
    [cli("add", "mail", "{to:a}"), /is not JSON/],
    [cli("add", "mial", "{}"), /Did you mean "mail"/],
    [cli("add", "mail", '{"to":"a"}', "--delay", "soon"), /"delay": expected a duration/],
    [cli("add", "mail", '{"to":"a"}', "--key", "b"), /Leave out --key/],
    [cli("add", "coded", '{"to":"a"}'), /Give it with --key/],
  ]
  for (const [run, message] of refusals) {
    expect(await run).toEqual({ status: 2, stdout: "", stderr: expect.stringMatching(message) })
  }
  expect((await jobs.list()).jobs).toEqual([])
})

test("with nothing piped in it adds one job; with - and no lines, none", async () => {
  const { jobs, cli, pipe } = await rig()
  await jobs.declare(defineJob("backup"))
  expect(await Promise.all([cli("add", "backup"), pipe("", "add", "backup", "-")])).toMatchObject([
    { status: 0, stdout: "1\n" },
    { status: 0, stdout: "" },
  ])
  expect((await jobs.list()).jobs).toMatchObject([{ payload: null }])
})

test("--wait prints each outcome, and fails if a job did", async () => {
  const { jobs, pipe } = await rig()
  await jobs.work(defineJob("halve"), (n) => (n % 2 === 0 ? n / 2 : Promise.reject(new Error("odd"))))
  const { status, stdout } = await pipe("8\n3\n", "add", "halve", "--wait")
  expect(stdout.trim().split("\n").sort()).toEqual(["1  succeeded  4", "2  failed  error: odd"])
  expect(status).toBe(1)
})

describe("standard input", () => {
  const text = '{"name":"Zoë"}\n{"name":"李"}\n'
  const valuesOf = (input) => [...fromBytes(Buffer.from(input))].map(({ value }) => value)

  test.each([
    ["a byte-order mark", `\ufeff${text}`],
    ["joined files, each with a mark", text.replaceAll("{", "\ufeff{")],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["blank lines and no last newline", `\n  \n${text.trim()}`],
    ["UTF-16LE", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ])("reads %s", (_, input) => expect(valuesOf(input)).toEqual([{ name: "Zoë" }, { name: "李" }]))

  test("reads one indented object as one payload", () => expect(valuesOf('{\n  "a": [\n1]\n}\n')).toEqual([{ a: [1] }]))

  test("reads noise as payloads or refuses it by name", () => {
    const unit = fc.constantFrom(...'1"\\{}[],: \n\r\0\xff\xfe\xc3\xa9', "null", "9".repeat(17))
    const holds = (noise) => {
      try {
        return !valuesOf(Buffer.from(noise, "latin1")).includes(undefined)
      } catch (error) {
        return error._tag === "WrongUsage"
      }
    }
    fc.assert(fc.property(fc.string({ unit }), holds), { seed: 5, numRuns: 500 })
  })

  test("keeps long numbers that lose nothing", () =>
    expect(valuesOf('[9007199254740991, 0.12345678901234567, "\\"12345678901234567891"]')).toEqual([
      [9007199254740991, 0.12345678901234566, '"12345678901234567891'],
    ]))

  test.each([
    [Buffer.from('1\n"Zoë"\n', "latin1"), /Line 2 is not UTF-8/],
    [Buffer.from("1\n2\n", "utf16le"), /byte-order mark/],
    ["1\r\n{oops\r\n", /Line 2 is not JSON/],
    ["[\n1,\n2\n]", /one JSON list/],
    ['{"id":12345678901234567891}', /12345678901234567891, which would lose digits/],
    ["\n".repeat(1_000_001), /limit of 1,000,000 lines/],
  ])("refuses what it cannot read for certain (%#)", (input, message) => expect(() => valuesOf(input)).toThrow(message))
})
