import fc from "fast-check"
import { expect, it } from "vitest"
import { Notes } from "../../src/services/exchange/Notes.js"

it("keeps the head and the tail of any logs, within the limit, whenever they are sent", () => {
  const text = fc.tuple(fc.constantFrom("a", "é", "😀"), fc.oneof(fc.nat(20), fc.nat(3000)))
  const property = fc.property(fc.array(fc.tuple(text, fc.boolean()), { maxLength: 40 }), (calls) => {
    const notes = new Notes({ id: "1", claim: 1 }, 1000)
    let stored = []
    const send = () => {
      const note = notes.peek()
      stored = [...stored, ...note.logs].filter(({ offset }) => offset < note.dropFrom || offset >= note.keepFrom)
      expect(notes.confirm(note)).toBe(false)
      return note
    }
    const texts = ["start", ...calls.map(([[letter, count]]) => letter.repeat(count)), "end"]
    for (const [index, each] of texts.entries()) {
      notes.log(each, "log")
      expect(notes.bytes).toBeLessThanOrEqual(1000)
      if (calls[index]?.[1]) send()
    }
    const { dropFrom, keepFrom } = send()
    const joined = (keep) => stored.flatMap((entry) => (keep(entry.offset) ? entry.text : [])).join("")
    const [all, head, tail] = [texts.join(""), joined((at) => at < dropFrom), joined((at) => at >= dropFrom)]
    expect([head.startsWith("start"), all.startsWith(head)]).toEqual([true, true])
    expect([tail === "" || tail.endsWith("end"), all.endsWith(tail)]).toEqual([true, true])
    expect(Buffer.byteLength(head + tail)).toBeLessThanOrEqual(1000)
    if (keepFrom === 0) expect(head + tail).toBe(all)
  })
  fc.assert(property, { seed: 1, numRuns: 200 })
})
