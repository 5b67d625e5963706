import fc from "fast-check"
import { expect, it } from "vitest"
import { ResidentOutput } from "../../src/services/residents/ResidentOutput.js"

const seeded = { seed: 19, numRuns: 300 }
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 })

/** What job 7 sees of `bytes`, which arrive in pieces of these sizes. */
function feed(bytes, sizes, longest = 10_000) {
  const seen = { answers: [], logs: "", progress: [] }
  const output = new ResidentOutput(longest)
  const job = { id: "7", attempt: 1, log: (text) => (seen.logs += text), progress: (n) => seen.progress.push(n) }
  output.attach(job, (answer) => seen.answers.push(answer))
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length]
    output.push("stdout", bytes.subarray(at, at + size))
    at += size
  }
  return { ...seen, hint: output.hint }
}

it("finds the answer among any logs, however the bytes are cut", () => {
  const logs = fc.array(fc.string({ unit: "binary" }).map((text) => `> ${text.replaceAll("\n", "")}\n`))
  const property = fc.property(
    logs,
    fc.jsonValue(),
    cuts,
    fc.constantFrom("\n", "\r\n"),
    (logs, result, sizes, end) => {
      const answer = JSON.stringify({ id: "7", result })
      const seen = feed(Buffer.from(`{"id":7,"progress":0.5}${end}${logs.join("")}${answer}${end}`), sizes)
      const answers = [{ kind: "result", value: JSON.parse(answer).result }]
      expect(seen).toEqual({ answers, logs: logs.join(""), progress: [0.5], hint: undefined })
    },
  )
  fc.assert(property, seeded)
})

it("takes at most one answer from any bytes, and the same one however they are cut", () => {
  const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom("7", 7, "8"))
  const optional = (fields) => fc.record(fields, { requiredKeys: [] })
  const error = fc.oneof(value, optional({ message: fc.string(), name: value, stack: value, retryAfter: value }))
  const line = optional({ id: value, result: value, error, progress: value, detail: value }).map(JSON.stringify)
  const half = fc.tuple(line, fc.nat(60)).map(([text, length]) => text.slice(0, length))
  const pieces = fc.array(
    fc.oneof(
      line.map((text) => `${text}\n`),
      half,
      fc.uint8Array(),
      fc.constant("\n"),
    ),
  )
  const kinds = new Set()
  const property = fc.property(pieces, cuts, (pieces, sizes) => {
    const bytes = Buffer.concat(pieces.map((piece) => Buffer.from(piece)))
    const seen = feed(bytes, sizes, 200)
    expect(seen.answers.length).toBeLessThan(2)
    expect(seen).toEqual(feed(bytes, [bytes.length], 200))
    kinds.add(seen.answers[0]?.kind)
  })
  fc.assert(property, seeded)
  expect(kinds).toEqual(new Set([undefined, "result", "error", "fault"]))
})

it.each([
  ['{"id":"7","result":1}', "half a line"],
  ['Loading…{"id":"7","result":1}\n', "a line of its own"],
  ["", "flush stdout"],
])("has a hint for a process that wrote only %j", (text, hint) => {
  expect(feed(Buffer.from(text), [5])).toMatchObject({ answers: [], hint: expect.stringContaining(hint) })
})
