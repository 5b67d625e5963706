import { createHash } from "node:crypto"
import { valuesOf } from "../../layers/input/Combinations.js"
import { type InputRecord, recordOfValues } from "../../layers/input/Record.js"
import { InvalidOption } from "../../services/Errors.js"
import * as CommandTemplate from "../../services/templates/CommandTemplate.js"
import * as Template from "../../services/templates/Template.js"
import { emptySegmentIn, PATH_PARTS } from "./Paths.js"
import { parse, referenceOf, type Shape, templateOf } from "./PlaceholderSyntax.js"
import type { Settings } from "./RunSettings.js"
import { plainly, shellLine } from "./ShellLine.js"
import * as Spreading from "./Spreading.js"

type Words = ReadonlyArray<Template.Template>

/** A record and its place among the records, from 1. */
export interface Numbered {
  readonly record: InputRecord
  readonly number: number
}

/** What one command is made from. */
export interface Call {
  /** One, or in a batch, several. */
  readonly inputs: ReadonlyArray<Numbered>
  /** What `{#}` gives. */
  readonly number: number
  /** What `{%}` gives. It is known only when the command starts. */
  readonly slot?: number
}

export interface Placeholders {
  /** Inputs are run in batches of at most this many. */
  readonly batchSize: number | undefined
  /** This many records make one input, so that their values can be taken by number. */
  readonly groupSize: number | undefined
  /** In a batch, the script grows with the inputs. */
  readonly scriptGrows: boolean
  readonly usesSlot: boolean
  readonly usesNames: boolean
  readonly argv: (call: Call) => ReadonlyArray<string>
  /** The command as a line of shell, for people to read. */
  readonly line: (call: Call) => string
  /** The placeholder whose value leaves a segment of a path empty. */
  readonly emptySegment: (input: Numbered) => Template.Field | undefined
  /** Bytes that `input` adds to the arguments of a batch. */
  readonly weight: (input: Numbered) => number
  readonly key: (input: Numbered) => string | undefined
  /** What the command takes from the input, apart from its number. Inputs that agree in this are the same work. */
  readonly identity: (input: Numbered) => ReadonlyArray<string>
}

/** Each argument also costs its NUL and a pointer. */
export const sizeOf = (argv: ReadonlyArray<string>): number =>
  argv.reduce((sum, argument) => sum + Buffer.byteLength(argument) + 9, 0)

const isOfCall = (field: Template.Field): boolean => /^(number|slot)$/.test(referenceOf(field).to)

const textOf = (field: Template.Field, record: InputRecord | undefined, call: Omit<Call, "inputs">): string => {
  const reference = referenceOf(field)
  if (reference.to === "number") return String(call.number)
  if (reference.to === "slot" || record === undefined) return String(call.slot ?? 1)
  if (reference.to !== "input" && reference.to !== "value") return record.field(field)
  const text = reference.to === "input" ? record.text : (valuesOf(record).at(reference.place) ?? "")
  return PATH_PARTS.get(reference.part)?.(text) as string
}

const valuesFor =
  (record: InputRecord, call: Omit<Call, "inputs">): CommandTemplate.Values =>
  (field) =>
    textOf(field, record, call)

/** `word` with `{#}` and `{%}` written in, since they are the same for all the inputs of a batch. */
const forBatch = (word: Template.Template, call: Omit<Call, "inputs">): Template.Template =>
  templateOf(
    word.source,
    word.parts.map((part) => (typeof part !== "string" && isOfCall(part) ? textOf(part, undefined, call) : part)),
  )

/** Whether `-n`, `-N` and `-X` make batches, or inputs of several values. Throws `InvalidOption`. */
const sizesOf = (settings: Settings, words: Words, script: number) => {
  const { batch, maxArgs, X: fills, repeatsWords, pipe } = settings
  const many = pipe || (maxArgs !== undefined && maxArgs < 2) ? undefined : (maxArgs ?? (fills ? Infinity : undefined))
  if (many === undefined) return { batchSize: batch, groupSize: undefined }
  const numbered = Template.fieldsOf(words).some((field) => {
    const reference = referenceOf(field)
    return reference.to === "value" && !reference.byName
  })
  const touchesText = Spreading.touchesText(words, script)
  if (!numbered && (repeatsWords || !touchesText)) return { batchSize: many, groupSize: undefined }
  if (many !== Infinity && !(repeatsWords && touchesText)) return { batchSize: undefined, groupSize: many }
  const message =
    "Numbered placeholders need -N with a number of inputs, and cannot be mixed with a word that is repeated."
  throw new InvalidOption({ option: fills ? "-X" : "-N", message })
}

/** Throws `InputError` or `InvalidOption`. What it makes throws for a record that lacks a value. */
export const make = (settings: Settings, shape: Shape): Placeholders => {
  const { shell, callsFunction } = settings
  const width = shape.width === undefined || settings.X ? undefined : shape.width * Math.max(1, settings.maxArgs ?? 1)
  const { words, key } = parse(settings, { ...shape, width })
  const script = shell ? 0 : CommandTemplate.scriptIndex(words)
  const { batchSize, groupSize } = sizesOf(settings, words, script)
  const list = batchSize !== undefined
  const spreads = shape.spreads === true || groupSize !== undefined
  if (spreads && !list) Spreading.refuseInPaths(words)
  const fields = Template.fieldsOf(words).filter((field) => !isOfCall(field))
  const takesWhole = fields.some((field) => referenceOf(field).to === "input")

  const build = (from: Words): CommandTemplate.CommandTemplate =>
    shell ? CommandTemplate.shell(from[0] as Template.Template, { list }) : CommandTemplate.argv(from, { list })
  /** The command for the last number of values that was asked for, which seldom changes. */
  let last = { count: 0, words, command: build(list ? words.map((word) => forBatch(word, { number: 1 })) : words) }
  const { mostInputs } = last.command
  const single = (record: InputRecord) => {
    const count = spreads ? valuesOf(record).length : 0
    if (count === last.count) return last
    const spread = Spreading.spread(words, script, count)
    last = { count, words: spread, command: build(spread) }
    return last
  }
  /** In a batch, a word with `{}` is repeated for each value of an input that has several. */
  const items = ({ record }: Numbered): ReadonlyArray<InputRecord> =>
    spreads && fields.every((field) => referenceOf(field).to === "input")
      ? valuesOf(record).map((value) => recordOfValues(record.line, [value]))
      : [record]
  const render = (call: Call): ReadonlyArray<string> => {
    const record = call.inputs[0]?.record as InputRecord
    if (!list) return single(record).command.render([valuesFor(record, call)])
    const command = build(words.map((word) => forBatch(word, call)))
    return command.render(call.inputs.flatMap(items).map((item) => valuesFor(item, call)))
  }
  const inBash = (argv: ReadonlyArray<string>): ReadonlyArray<string> =>
    shell ? ["bash", ...argv.slice(1)] : ["bash", "-c", '"$0" "$@"', ...argv]
  const fixed = list ? sizeOf(last.command.render([])) : 0
  const paths = words.filter((word) => word.parts.some((part) => typeof part === "string" && part.includes("/")))

  return {
    batchSize:
      batchSize && Math.min(batchSize, Math.ceil((mostInputs ?? Infinity) / (spreads ? (shape.width ?? 1) : 1))),
    groupSize,
    scriptGrows: mostInputs !== undefined,
    usesSlot: Template.fieldsOf(words).some((field) => referenceOf(field).to === "slot"),
    usesNames: [...fields, ...(key?.fields ?? [])].map(referenceOf).some((to) => to.to === "value" && to.byName),
    argv: (call) => (callsFunction ? inBash(render(call)) : render(call)),
    line: (call) => {
      const record = call.inputs[0]?.record as InputRecord
      const filled = list ? undefined : plainly(single(record).words, valuesFor(record, call))
      return shell && filled ? (filled[0] as string) : shellLine(filled ?? render(call))
    },
    emptySegment: (input) =>
      paths
        .flatMap((word) =>
          (list ? items(input) : [input.record]).map((item) => emptySegmentIn(word, valuesFor(item, input))),
        )
        .find(Boolean),
    weight: (input) => sizeOf(last.command.render(items(input).map((item) => valuesFor(item, input)))) - fixed,
    key: (input) => key && Template.fill(key, valuesFor(input.record, input)),
    identity: (input) => {
      const { record } = input
      if (record.stdin !== undefined) return [createHash("sha256").update(record.stdin).digest("base64")]
      if (spreads && (takesWhole || fields.length === 0)) return valuesOf(record)
      return fields.length === 0 ? [record.text] : fields.map(valuesFor(record, input))
    },
  }
}
