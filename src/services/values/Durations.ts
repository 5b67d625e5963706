import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { invalidOption } from "./InputErrors.js"

/** `"500ms"`, `"30s"`, `"1h30m"`, `"7d"`, a number of milliseconds, or anything Effect's `Duration` takes. */
export type DurationInput = Duration.DurationInput | (string & {})

const UNITS: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|msecs?|millis?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
]

/** The longest finite duration, 1,000 years, so that the current time plus any duration is a valid date. */
export const LONGEST = 1000 * 365 * 86_400_000

const parseParts = (text: string): number | undefined => {
  const part = /(\d+(?:\.\d+)?|\.\d+) *([a-z]+) */y
  let total = 0
  do {
    const [, amount, unit] = part.exec(text) ?? []
    const size = unit === undefined ? undefined : UNITS.find(([names]) => names.test(unit))
    if (size === undefined) return undefined
    // In floating point 2.01 * 1000 is not exactly 2010, and callers that round up would magnify the error.
    total += Number((Number(amount) * size[1]).toPrecision(15))
  } while (part.lastIndex < text.length)
  return total
}

const decode = (input: unknown): number | undefined => {
  if (typeof input === "number") return input
  // Effect would read a negative number, or NaN, as zero.
  if (typeof input === "bigint" && input < 0n) return undefined
  if (Array.isArray(input) && !input.every((part) => typeof part === "number" && part >= 0)) return undefined
  if (typeof input === "string") {
    if (input.length > 100 || input.includes("-")) return undefined
    if (input === "forever") return Number.POSITIVE_INFINITY
    // A lone capital M could be months.
    const parsed = /\d *M(?![a-zA-Z])/.test(input) ? undefined : parseParts(input.trim().toLowerCase())
    if (parsed !== undefined) return parsed
  }
  return Option.getOrUndefined(Option.map(Duration.decodeUnknown(input), Duration.toMillis))
}

/** Milliseconds, or `undefined` if `input` is not a duration. `Infinity` and `"forever"` give `Infinity`. */
export const parse = (input: unknown): number | undefined => {
  const millis = decode(input)
  return millis !== undefined && millis >= 0 && (millis <= LONGEST || millis === Infinity) ? millis : undefined
}

export interface Bounds {
  /** Refuse zero. */
  readonly positive?: boolean
  /** Accept `Infinity`. */
  readonly endless?: boolean
}

/** Milliseconds. Throws `InvalidOption`, naming `option`. */
export const toMillis = (option: string, input: unknown, bounds: Bounds = {}): number => {
  const millis = parse(input)
  if (millis === undefined || (millis === 0 && bounds.positive) || (millis === Infinity && !bounds.endless)) {
    const kind = bounds.positive ? "a duration above zero" : "a duration"
    throw invalidOption(option, `${kind} such as "500ms", "30s" or "1h30m", up to 1,000 years`, input)
  }
  return millis
}

/** The short form that `parse` reads back, such as `1h30m`. */
export const format = (millis: number): string => {
  if (millis === Infinity) return "forever"
  let rest = Math.round(millis)
  let text = ""
  for (const [unit, size] of [
    ["d", 86_400_000],
    ["h", 3_600_000],
    ["m", 60_000],
    ["s", 1000],
    ["ms", 1],
  ] as const) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`
    rest %= size
  }
  return text || "0s"
}
