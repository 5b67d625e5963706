import { existsSync } from "node:fs"
import { formatOf } from "../../layers/input/Input.js"
import { formats } from "../../layers/input/Record.js"
import { isStdin } from "../../layers/input/Source.js"
import { InvalidOption, invalidOption } from "../../services/Errors.js"
import * as Durations from "../../services/values/Durations.js"
import { integer, oneOf } from "../../services/values/Options.js"
import * as Rate from "../../services/values/Rate.js"
import { show } from "../../services/values/Text.js"
import * as Flag from "../cli/Flags.js"
import * as CommandLine from "./CommandLine.js"
import * as Parallel from "./ParallelFlags.js"

type Texts =
  | ("input" | "format" | "encoding" | "empty" | "delimiter" | "colsep" | "block" | "placeholder")
  | ("concurrency" | "jobs" | "maxProcs" | "batch" | "batchWait" | "maxArgs" | "maxReplaceArgs")
  | ("timeout" | "grace" | "attempts" | "retries" | "backoff" | "halt")
  | ("key" | "perKey" | "rate" | "keyRate" | "delay" | "store" | "joblog")
type Switches =
  | ("null" | "runIfEmpty" | "pipe" | "X" | "shell" | "failFast" | "dryRun")
  | ("keepOrder" | "tag" | "lineBuffer" | "json" | "verbose" | "progress" | "bar" | "eta")

/** The flags as they were typed. */
export type Flags = Readonly<
  Partial<Record<Texts, string> & Record<Switches, boolean> & { header: string | false; argFile: Array<string> }>
>

export type Settings = ReturnType<typeof resolve>

const LARGEST_BATCH = 100_000
/** What `-j0` means with `--pipe`, where each command holds a block in memory. */
const MOST_BLOCKS = 250

const refuse = (option: string, message: string): InvalidOption => new InvalidOption({ option, message })

const count = (flag: string, text: string | undefined, most?: number, least = 1): number | undefined =>
  text === undefined ? undefined : integer(flag, /^\d{1,15}$/.test(text) ? Number(text) : text, least, most)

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

const NEEDS = [
  ["perKey", "--per-key", "key"],
  ["keyRate", "--key-rate", "key"],
  ["batchWait", "--batch-wait", "batch"],
  ["block", "--block", "pipe"],
] as const

const checkSources = ({ input, pipe }: Flags, sources: ReadonlyArray<CommandLine.InputSource>): void => {
  if (input !== undefined && sources.length > 0) throw refuse("--input", "Give either --input, or -a, ::: and ::::.")
  if (input !== undefined && /^[^./]+$/.test(input) && !isStdin(input) && !existsSync(input)) {
    throw refuse("--input", `Cannot read ${show(input)}: there is no such file. (For the -i of xargs, write -I{}.)`)
  }
  if (pipe && (sources.length > 1 || sources.some((source) => "values" in source))) {
    throw refuse("--pipe", "--pipe reads stdin or one file, and takes no other source.")
  }
  if (sources.filter((source) => "file" in source && isStdin(source.file)).length > 1) {
    throw refuse("::::", "Only one source can be stdin.")
  }
}

/** How the input is read. One file among the sources is read as `--input` is. */
const inputSettings = (flags: Flags, given: ReadonlyArray<CommandLine.InputSource>) => {
  const sources = [...(flags.argFile ?? []).map((file) => ({ file, linked: false })), ...given]
  checkSources(flags, sources)
  const only = sources.length === 1 && sources[0] !== undefined && "file" in sources[0] ? sources[0].file : undefined
  const forLines = Object.entries({
    "-0": flags.null,
    "-d": flags.delimiter,
    "--colsep": flags.colsep,
    "--pipe": flags.pipe,
  })
    .concat([["A source of values", only === undefined && sources.length > 0]])
    .find(([, value]) => value)?.[0]
  const format = oneOf("--format", flags.format?.toLowerCase() ?? (forLines ? "lines" : formatOf(flags.input)), formats)
  if (format !== "lines" && forLines) throw refuse("--format", `${forLines} is for lines, and the format is ${format}.`)
  const header = flags.header === ":" ? 1 : flags.header && count("--header", flags.header, flags.pipe ? undefined : 1)
  if (header && format.startsWith("json")) throw refuse("--header", "JSON has no header.")
  const empty = flags.empty === undefined ? undefined : oneOf("--empty", flags.empty, ["keep", "skip"])
  const delimiter = flags.null ? "\0" : flags.delimiter === undefined ? undefined : Parallel.delimiter(flags.delimiter)
  const colsep = flags.colsep ?? (header && format === "lines" ? "\t" : undefined)
  const keepsEmpty = flags.runIfEmpty !== false && (delimiter !== undefined || isStdin(flags.input))
  return {
    sources,
    input: flags.input ?? only,
    format,
    encoding: encodingOf(flags.encoding),
    delimiter,
    colsep: colsep === undefined ? undefined : Parallel.columnSeparator(colsep),
    /** Lines of header: 0 with `--no-header`, and `undefined` where nothing was said. */
    header: header === undefined ? undefined : Number(header),
    empty,
    keepEmpty: empty === undefined ? keepsEmpty : empty === "keep",
    block: Parallel.blockSize(flags.block),
  }
}

/** Checks the flags. Times are milliseconds. Throws `InvalidOption`. */
export const resolve = (commandLine: ReadonlyArray<string>, flags: Flags) => {
  const { words, sources } = CommandLine.parse(commandLine)
  for (const [name, flag, needed] of NEEDS) {
    if (flags[name] !== undefined && flags[needed] === undefined) throw refuse(flag, `${flag} needs --${needed}.`)
  }
  if (flags.placeholder === "") throw invalidOption("-I", "text that stands for the input, such as % or {}", "")
  const delay = duration("--delay", flags.delay)
  const fewest = flags.pipe ? 1 : 0
  return {
    ...flags,
    ...inputSettings(flags, sources),
    words,
    callsFunction: CommandLine.callsFunction(words, flags.shell === true),
    concurrency: Parallel.concurrency(
      flags.concurrency ?? flags.jobs ?? flags.maxProcs,
      flags.pipe ? MOST_BLOCKS : undefined,
    ),
    batch: count("--batch", flags.batch, LARGEST_BATCH),
    /** Inputs to each command by `-n` or `-N`; with `--pipe`, lines to each block. */
    maxArgs:
      count("-n", flags.maxArgs, flags.pipe ? undefined : LARGEST_BATCH, fewest) ??
      count("-N", flags.maxReplaceArgs, flags.pipe ? undefined : LARGEST_BATCH, fewest),
    /** As with `--batch`, the whole word around a placeholder is repeated for each input. */
    repeatsWords: flags.maxReplaceArgs !== undefined || flags.X === true,
    batchWait: duration("--batch-wait", flags.batchWait),
    timeout: duration("--timeout", flags.timeout, { positive: true, endless: true }) ?? Infinity,
    grace: duration("--grace", flags.grace) ?? 5000,
    attempts: count("--attempts", flags.attempts) ?? count("--retries", flags.retries) ?? 1,
    backoff: duration("--backoff", flags.backoff) ?? (flags.retries === undefined ? undefined : 0),
    halt: Parallel.halt(flags.halt),
    perKey: count("--per-key", flags.perKey),
    rate: delay ? `1/${Math.ceil(delay)}ms` : rate("--rate", flags.rate),
    keyRate: rate("--key-rate", flags.keyRate),
  }
}
