import fc from "fast-check"
import { expect, it } from "vitest"
import { InvalidPayload, LimitExceeded } from "../../src/index.js"
import * as Json from "../../src/services/values/Json.js"
import { defaults } from "../../src/services/values/Limits.js"

const encode = (value, limits = {}) => Json.encode(value, "payload", { ...defaults, ...limits })
const nested = (levels) => Array.from({ length: levels }).reduce((inner) => [inner], 0)
const behindToJson = (value) => ({ toJSON: () => value })

it("takes a value of exactly the size limit, and refuses it at one byte less", () =>
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: "binary" }), (value) => {
      const text = JSON.stringify(value)
      expect(encode(value, { payload: Buffer.byteLength(text) })).toBe(text)
      expect(() => encode(value, { payload: Buffer.byteLength(text) - 1 })).toThrow(LimitExceeded)
    }),
    { seed: 11, numRuns: 300 },
  ))

it("gives any value the text that JSON does, or a refusal", () => {
  const odd = { withBigInt: true, withDate: true, withMap: true, withTypedArray: true, withSparseArray: true }
  fc.assert(
    fc.property(fc.anything({ ...odd, withBoxedValues: true, withNullPrototype: true }), (value) => {
      try {
        return encode(value) === (JSON.stringify(value) ?? null)
      } catch (error) {
        return error instanceof InvalidPayload
      }
    }),
    { seed: 11, numRuns: 300 },
  )
})

it("counts depth to the level, also behind toJSON", () => {
  for (const wrap of [(value) => value, behindToJson]) {
    expect(encode(wrap(nested(100)))).toHaveLength(201)
    for (const levels of [101, 100_000]) expect(() => encode(wrap(nested(levels)))).toThrow("limit of 100 levels")
  }
})

it.each([
  ["names", Array(1000).fill({ ["k".repeat(1e6)]: 1 })],
  ["holes", Array(1000).fill(Array(500_000))],
  ["text behind toJSON", Array(1000).fill(behindToJson("x".repeat(1e6)))],
])("refuses a gigabyte of %s without writing it", (_, value) => expect(() => encode(value)).toThrow(LimitExceeded))

it.each([
  [new Date(Number.NaN), "an invalid Date"],
  [Buffer.from("bytes"), "a value of type Uint8Array"],
  [behindToJson(new Map()), "a value of type Map"],
])("names the place of what JSON would lose (%#)", (value, loss) =>
  expect(() => encode({ list: [value] })).toThrow(`payload.list.0 is ${loss}`),
)

it("refuses an instance whose fields are all private, and takes one that is merely empty", () => {
  class Money {
    #cents = 5
    static centsOf = (money) => money.#cents
  }
  class Hidden {
    get value() {
      return 1
    }
  }
  class Options {}
  const encode = (value) => Json.encode({ value }, "payload", defaults)
  for (const Class of [Money, class extends Money {}, Hidden]) {
    expect(() => encode(new Class())).toThrow(/payload.value is an instance of .* with no public fields/)
  }
  const sound = [new Options(), Object.create(null), Object.assign(new Money(), { toJSON: () => ({}) })]
  expect(sound.map(encode)).toEqual(Array(3).fill('{"value":{}}'))
})
