import { isUtf8 } from "node:buffer"
import { readFileSync } from "node:fs"
import { availableParallelism } from "node:os"
import { formatOf } from "../../layers/input/Input.js"
import { formats } from "../../layers/input/Record.js"
import { isStdin } from "../../layers/input/Source.js"
import { InvalidOption, invalidOption } from "../../services/Errors.js"
import * as Durations from "../../services/values/Durations.js"
import { integer, oneOf } from "../../services/values/Options.js"
import * as Rate from "../../services/values/Rate.js"
import * as Flag from "../cli/Flags.js"

type Texts = "input" | "format" | "encoding" | "empty" | "store" | "key" | "rate" | "keyRate"
type Numbers = "concurrency" | "jobs" | "batch" | "batchWait" | "timeout" | "grace" | "attempts" | "backoff" | "perKey"
type Switches = "null" | "shell" | "failFast" | "dryRun" | "keepOrder" | "tag" | "lineBuffer" | "json" | "progress"

/** The flags as they were typed. */
export type Flags = Readonly<Partial<Record<Texts | Numbers, string> & Record<Switches, boolean>>>

export type Settings = ReturnType<typeof resolve>

const refuse = (option: string, message: string): InvalidOption => new InvalidOption({ option, message })

const count = (flag: string, text: string | undefined, most?: number): number | undefined =>
  text === undefined ? undefined : integer(flag, /^\d{1,15}$/.test(text) ? Number(text) : text, 1, most)

const duration = (flag: string, text: string | undefined, bounds?: Durations.Bounds): number | undefined =>
  text === undefined ? undefined : Durations.toMillis(flag, Flag.duration(text), bounds)

const rate = (flag: string, text: string | undefined): string | undefined =>
  text === undefined ? undefined : Rate.format(Rate.parse(flag, text))

const encodingOf = (label: string | undefined): string | undefined => {
  try {
    return label === undefined ? undefined : new TextDecoder(label).encoding
  } catch {
    throw invalidOption("--encoding", "a name such as utf-8, utf-16le, windows-1252 or shift_jis", label)
  }
}

/** Node has already put U+FFFD in place of any argument's bad bytes. Only Linux still has the original. */
const wasAltered = (words: ReadonlyArray<string>): boolean =>
  process.platform === "linux" && words.join().includes("\ufffd") && !isUtf8(readFileSync("/proc/self/cmdline"))

const NEEDS = [
  ["perKey", "--per-key", "key"],
  ["keyRate", "--key-rate", "key"],
  ["batchWait", "--batch-wait", "batch"],
] as const

/** Checks the flags. Times are milliseconds. Throws `InvalidOption`. */
export const resolve = (words: ReadonlyArray<string>, flags: Flags) => {
  if (words[0]?.trim() === "") throw refuse("command", "The command is empty.")
  if (wasAltered(words)) throw refuse("command", "The command is not valid UTF-8, so it cannot be passed on unchanged.")
  for (const [name, flag, needed] of NEEDS) {
    if (flags[name] !== undefined && flags[needed] === undefined) throw refuse(flag, `${flag} needs --${needed}.`)
  }
  const format = oneOf(
    "--format",
    flags.format?.toLowerCase() ?? (flags.null ? "lines" : formatOf(flags.input)),
    formats,
  )
  if (format !== "lines" && flags.null) throw refuse("--format", `-0 is for lines, and the format is ${format}.`)
  const empty = flags.empty === undefined ? undefined : oneOf("--empty", flags.empty, ["keep", "skip"])
  return {
    ...flags,
    words,
    format,
    encoding: encodingOf(flags.encoding),
    empty,
    keepEmpty: empty === undefined ? flags.null || isStdin(flags.input) : empty === "keep",
    concurrency: count("-j", flags.concurrency ?? flags.jobs, 10_000) ?? availableParallelism(),
    batch: count("--batch", flags.batch, 100_000),
    batchWait: duration("--batch-wait", flags.batchWait),
    timeout: duration("--timeout", flags.timeout, { positive: true, endless: true }) ?? Infinity,
    grace: duration("--grace", flags.grace) ?? 5000,
    attempts: count("--attempts", flags.attempts) ?? 1,
    backoff: duration("--backoff", flags.backoff),
    perKey: count("--per-key", flags.perKey),
    rate: rate("--rate", flags.rate),
    keyRate: rate("--key-rate", flags.keyRate),
  }
}
