// The values of flags, in the forms that xargs and GNU parallel take. All of these throw `InvalidOption`.
import { availableParallelism } from "node:os"
import { LARGEST_BLOCK } from "../../layers/input/Blocks.js"
import { invalidOption } from "../../services/Errors.js"

export const MOST_AT_ONCE = 10_000

/** `most` is what 0 stands for. */
export const concurrency = (text: string | undefined, most = MOST_AT_ONCE): number => {
  const cpus = availableParallelism()
  if (text === undefined) return cpus
  const [, sign, digits, percent] = /^([+-]?)(\d{1,15})(%?)$/.exec(text) ?? []
  const number = Number(digits)
  const relative = percent ? Math.floor((cpus * number) / 100) : sign ? cpus + Number(text) : undefined
  const count = relative === undefined ? (number === 0 ? most : number) : Math.max(1, relative)
  if (count <= MOST_AT_ONCE && !(sign && percent)) return count
  throw invalidOption(
    "-j",
    `a whole number up to ${MOST_AT_ONCE}, 0 for as many as possible, or 200%, +2 or -1 of the CPUs`,
    text,
  )
}

/** When to stop: once `count` jobs, or that percentage of all, have failed, succeeded or ended. */
export interface Halt {
  /** `now` stops the running commands, and `soon` lets them finish. */
  readonly when: "now" | "soon"
  readonly on: "fail" | "success" | "done"
  readonly count: number
  readonly percent: boolean
}

export const halt = (text: string | undefined): Halt | undefined => {
  if (text === undefined || text === "never" || text === "0") return undefined
  const full = text === "1" ? "soon,fail=1" : text === "2" ? "now,fail=1" : text
  const [, when, on, count, percent] = /^(now|soon),(fail|success|done)=([1-9]\d{0,14})(%?)$/.exec(full) ?? []
  if (when !== undefined) return { when, on, count: Number(count), percent: percent === "%" } as Halt
  throw invalidOption(
    "--halt",
    "now or soon, then fail, success or done with a number, as in now,fail=1 or soon,fail=20%",
    text,
  )
}

/** A small letter is a power of 1,000, and a capital one of 1,024. */
export const blockSize = (text = "1M"): number => {
  const [, number, unit = "", binary] = /^(\d+(?:\.\d+)?)(?:([kmgKMG])(i?))?$/.exec(text) ?? []
  const base = binary || unit === unit.toUpperCase() ? 1024 : 1000
  const size = Math.floor(Number(number) * base ** (unit === "" ? 0 : " kmg".indexOf(unit.toLowerCase())))
  if (size >= 1 && size <= LARGEST_BLOCK) return size
  throw invalidOption("--block", "a size up to 256M, such as 100k or 10M", text)
}

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\\": "\\" }

export const delimiter = (text: string): string => {
  const refusal = invalidOption("-d", "text, in which \\n, \\t, \\0, \\x1f and their like stand for a character", text)
  if (text === "") throw refusal
  return text.replace(/\\(x[\da-fA-F]{1,2}|[0-7]{1,3}|.)/gs, (_, code: string) => {
    const number = code.startsWith("x") ? Number.parseInt(code.slice(1), 16) : Number.parseInt(code, 8)
    const character = number < 0x80 ? String.fromCharCode(number) : ESCAPES[code]
    if (character === undefined) throw refusal
    return character
  })
}

export const columnSeparator = (text: string): RegExp => {
  try {
    const pattern = new RegExp(text)
    // Perl reads these, and JavaScript would take them for other characters.
    if (!pattern.test("") && !/\[:\w+:\]|\\[hRAzZQ]/.test(text)) return pattern
  } catch {
    // Refused below.
  }
  throw invalidOption("--colsep", "a regular expression that matches some text, such as , or \\t or \\s+ or \\|", text)
}
