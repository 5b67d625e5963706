import { InputError, type InputRecord, placesOf } from "../../layers/input/Record.js"
import { InvalidOption } from "../../services/Errors.js"
import * as CommandTemplate from "../../services/templates/CommandTemplate.js"
import * as Template from "../../services/templates/Template.js"
import { nearest, show, suggest } from "../../services/values/Text.js"
import { emptySegmentIn, PATH_PARTS } from "./Paths.js"
import type { Settings } from "./RunSettings.js"
import { plainly, shellLine } from "./ShellLine.js"

/** A record and its place among the records, from 1. */
export interface Numbered {
  readonly record: InputRecord
  readonly number: number
}

const isBuiltIn = (name: string): boolean => name === "#" || PATH_PARTS.has(name)

/** Whether braces read as a name, and not as awk's `{next}`, curl's `%{http_code}` or git's `@{u}` and `^{tree}`. */
const looksNamed = (name: string, before: string): boolean =>
  Template.fieldNamed(name) !== undefined &&
  !/^(next|nextfile|exit|getline)$/.test(name) &&
  !/([%^]|(?<!\})@)$/.test(before)

/** Words with spaces between them, as a column might be called. */
const PHRASE = /^(?!(printf?|exit|return|delete|getline) )[\p{L}\p{N}_-]+( [\p{L}\p{N}_-]+)+$/u

/** The names that the command and the key seem to use, by which a table's header is found. */
export const namesIn = ({ words, key = "" }: Settings): ReadonlyArray<string> => {
  const recognise: Template.Recognise = (name, before) =>
    looksNamed(name, before) || PHRASE.test(name) ? { name, path: [] } : undefined
  return Template.fieldsOf([...words, key].map((word) => Template.parse(word, recognise))).map(({ name }) => name)
}

const recogniser =
  ({ format }: Settings, columns: ReadonlyArray<string> = []): Template.Recognise =>
  (name, before) => {
    const field = { name, path: name.split(".") }
    if (isBuiltIn(name) || placesOf(name, columns).length > 0) return field
    if (format === "lines") return undefined
    const misspelt = name.length > 5 && nearest(name, columns) !== undefined && !/[$:;=]/.test(name)
    return looksNamed(name, before) || PHRASE.test(name) || (misspelt && !before.endsWith("%")) ? field : undefined
  }

const checkColumn = ({ name }: Template.Field, columns: ReadonlyArray<string>): void => {
  const places = placesOf(name, columns)
  if (isBuiltIn(name) || places.length === 1) return
  const message =
    places.length === 0
      ? `The input has no column ${show(name)}. ${suggest(name, columns)} (For the text itself, write {{${name}}}.)`
      : `{${name}} could be column ${places.map((place) => place + 1).join(" or ")}. Rename one of them.`
  throw new InputError({ message })
}

export const valuesOf =
  ({ record, number }: Numbered): CommandTemplate.Values =>
  (field) =>
    field.name === "#" ? String(number) : (PATH_PARTS.get(field.name)?.(record.text) ?? record.field(field))

/** `template` with a number in place of `{#}`. */
const numbered = (template: Template.Template, number: number): Template.Template => ({
  source: template.source,
  parts: template.parts.map((part) => (typeof part !== "string" && part.name === "#" ? String(number) : part)),
  fields: template.fields.filter(({ name }) => name !== "#"),
})

export interface Placeholders {
  /** The command for one input, or for a batch, where `{#}` is the number of the first. */
  readonly argv: (inputs: ReadonlyArray<Numbered>) => ReadonlyArray<string>
  /** The most inputs that one command can take, where its script grows with them. */
  readonly mostInputs: number | undefined
  /** The placeholder whose value leaves a segment of a path empty. */
  readonly emptySegment: (input: Numbered) => Template.Field | undefined
  /** The command as a line of shell, for people to read. */
  readonly line: (inputs: ReadonlyArray<Numbered>) => string
  /** Bytes that `input` adds to the arguments of a batch. */
  readonly weight: (input: Numbered) => number
  readonly key: (input: Numbered) => string | undefined
  /** What the command takes from the input, apart from its number. Inputs that agree in this are the same work. */
  readonly identity: (input: Numbered) => ReadonlyArray<string>
}

/** Each argument also costs its NUL and a pointer. */
export const sizeOf = (argv: ReadonlyArray<string>): number =>
  argv.reduce((sum, argument) => sum + Buffer.byteLength(argument) + 9, 0)

/** Throws `InputError` or `InvalidOption`. What it makes throws for a record that lacks a value. */
export const make = (settings: Settings, columns: ReadonlyArray<string> | undefined): Placeholders => {
  const parse = (source: string): Template.Template => Template.parse(source, recogniser(settings, columns))
  const sources = settings.shell ? [settings.words.join(" ").trimEnd()] : settings.words
  let words = sources.map(parse)
  const key = settings.key === undefined ? undefined : parse(settings.key)
  const bare = Template.fieldsOf(words).length === 0
  if (settings.format === "lines" && (bare || key?.fields.length === 0)) {
    const name = namesIn(settings).find((name) => !PHRASE.test(name))
    const message = `The input is read as lines, which have no column ${show(name)}. Give --format, or for the text itself, add {} to the command.`
    if (name !== undefined) throw new InputError({ message })
  }
  if (key?.fields.length === 0) {
    throw new InvalidOption({
      option: "--key",
      message: "--key has no placeholder. Give one such as '{host}' or '{//}'.",
    })
  }
  if (bare) words = (settings.shell ? [`${sources[0]} {}`] : [...sources, "{}"]).map(parse)
  const fields = Template.fieldsOf(words).filter(({ name }) => name !== "#")
  if (columns !== undefined) for (const field of [...fields, ...(key?.fields ?? [])]) checkColumn(field, columns)

  const list = settings.batch !== undefined
  const build = (from: ReadonlyArray<Template.Template>): CommandTemplate.CommandTemplate =>
    settings.shell
      ? CommandTemplate.shell(from[0] as Template.Template, { list })
      : CommandTemplate.argv(from, { list })
  const batchAt = (number: number) => build(words.map((word) => numbered(word, number)))
  const command = list ? batchAt(1) : build(words)
  const paths = words.filter((word) => word.parts.some((part) => typeof part === "string" && part.includes("/")))
  const fixed = list ? sizeOf(command.render([])) : 0
  const argv: Placeholders["argv"] = (inputs) =>
    (list ? batchAt(inputs[0]?.number ?? 1) : command).render(inputs.map(valuesOf))
  return {
    argv,
    mostInputs: command.mostInputs,
    emptySegment: (input) => paths.map((word) => emptySegmentIn(word, valuesOf(input))).find(Boolean),
    line: (inputs) => {
      const filled = list ? undefined : plainly(words, valuesOf(inputs[0] as Numbered))
      return settings.shell && filled ? (filled[0] as string) : shellLine(filled ?? argv(inputs))
    },
    weight: (input) => sizeOf(command.render([valuesOf(input)])) - fixed,
    key: (input) => key && Template.fill(key, valuesOf(input)),
    identity: (input) => (fields.length === 0 ? [input.record.text] : fields.map(valuesOf(input))),
  }
}
