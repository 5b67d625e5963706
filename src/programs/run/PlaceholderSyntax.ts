// Which braces in a command are placeholders, and what each refers to.
import { InputError, placesOf } from "../../layers/input/Record.js"
import { InvalidOption } from "../../services/Errors.js"
import * as Template from "../../services/templates/Template.js"
import { nearest, show, suggest } from "../../services/values/Text.js"
import { PATH_PARTS } from "./Paths.js"
import type { Settings } from "./RunSettings.js"

/** What is known of the records before the first is read. */
export interface Shape {
  readonly columns?: ReadonlyArray<string> | undefined
  /** How many numbered values each has, unless that varies. */
  readonly width?: number | undefined
  /** `{}` gives each of the values, and not the record as one. */
  readonly spreads?: boolean | undefined
}

/** `part` is a key of `PATH_PARTS`. `place` counts from 0, or if negative from the end. */
export type Reference =
  | { readonly to: "number" | "slot" | "field" }
  | { readonly to: "input"; readonly part: string }
  | { readonly to: "value"; readonly part: string; readonly place: number; readonly byName: boolean }

export interface Placeholder extends Template.Field {
  readonly reference: Reference
}

export const referenceOf = (field: Template.Field): Reference => (field as Placeholder).reference

const NUMBERED = /^(-?[1-9]\d{0,5})(\.|\/|\/\/|\/\.)?$/
const WITH_PART = /^(.+?)(\.|\/|\/\/|\/\.)$/
/** After one of these, `{2}` is likely to be a count in a regular expression. */
const REPEATABLE = /[\p{L}\p{N}_)\].}\\@^]$/u
/** Words with spaces between them, as a column might be called. */
const PHRASE = /^(?!(printf?|exit|return|delete|getline) )[\p{L}\p{N}_-]+( [\p{L}\p{N}_-]+)+$/u

/** Whether braces read as a name, and not as awk's `{next}`, curl's `%{http_code}` or git's `@{u}` and `^{tree}`. */
const looksNamed = (name: string, before: string): boolean =>
  Template.fieldNamed(name) !== undefined &&
  !/^(next|nextfile|exit|getline)$/.test(name) &&
  !/([%^]|(?<!\})@)$/.test(before)

/** The names that the command and the key seem to use, by which a table's header is found. */
export const namesIn = ({ words, key = "" }: Settings): ReadonlyArray<string> => {
  const recognise: Template.Recognise = (name, before) =>
    looksNamed(name, before) || PHRASE.test(name) ? { name, path: [] } : undefined
  return Template.fieldsOf([...words, key].map((word) => Template.parse(word, recognise))).map(({ name }) => name)
}

const placeholder = (name: string, reference: Reference): Placeholder => ({ name, path: name.split("."), reference })

export const INPUT = placeholder("", { to: "input", part: "" })

/** The placeholder for one of several values. Its name cannot be typed, so it is no column's. */
export const valueAt = (place: number, part: string): Placeholder =>
  placeholder(`${place + 1}${part}}`, { to: "value", part, place, byName: false })

const column = (name: string, columns: ReadonlyArray<string>): Reference | undefined => {
  const [, base = name, part = ""] = placesOf(name, columns).length > 0 ? [] : (WITH_PART.exec(name) ?? [])
  const places = placesOf(base, columns)
  if (places.length < 2)
    return places[0] === undefined ? undefined : { to: "value", part, place: places[0], byName: true }
  const message = `{${name}} could be column ${places.map((place) => place + 1).join(" or ")}. Rename one of them.`
  throw new InputError({ message })
}

const byNumber = (name: string, before: string, width = Infinity): Reference | undefined => {
  const [, digits, part = ""] = NUMBERED.exec(name) ?? []
  if (digits === undefined) return undefined
  const number = Number(digits)
  if (Math.abs(number) <= width) return { to: "value", part, place: number > 0 ? number - 1 : number, byName: false }
  if (REPEATABLE.test(before)) return undefined
  const advice = width === 0 ? "Name a field of the JSON" : "To split lines into columns, give --colsep"
  const message = `The input has ${width} numbered value(s), so there is no {${name}}. ${advice}; or for the text itself, write {{${name}}}.`
  throw new InputError({ message })
}

const recogniser =
  ({ format, placeholder: own = "{}" }: Settings, { columns, width }: Shape, numbers: boolean): Template.Recognise =>
  (name, before) => {
    if (name === "" && own !== "{}") return undefined
    if (name === "#" || name === "%") return placeholder(name, { to: name === "#" ? "number" : "slot" })
    if (PATH_PARTS.has(name)) return placeholder(name, { to: "input", part: name })
    const reference = column(name, columns ?? []) ?? (numbers ? byNumber(name, before, width) : undefined)
    if (reference !== undefined) return placeholder(name, reference)
    if (format === "lines" && columns === undefined) return undefined
    const misspelt = name.length > 5 && nearest(name, columns ?? []) !== undefined && !/[$:;=]/.test(name)
    const isName = looksNamed(name, before) || PHRASE.test(name) || (misspelt && !before.endsWith("%"))
    return isName ? placeholder(name, { to: "field" }) : undefined
  }

/** A template of `parts`, in which texts may be empty or neighbours. */
export const templateOf = (source: string, parts: Template.Template["parts"]): Template.Template => ({
  source,
  parts: parts.filter((part) => part !== ""),
  fields: Template.fieldsOf([{ fields: parts.filter((part) => typeof part !== "string") }]),
})

/** Where no flag makes numbered values, `{1}` is one as a word of its own, or in a command with no other placeholder. */
const looksNumbered = (sources: ReadonlyArray<string>, hasOthers: boolean): boolean => {
  if (sources.some((word) => /^\{[^{}]+\}$/.test(word) && NUMBERED.test(word.slice(1, -1)))) return true
  // Python counts the fields of a format from {0}.
  if (hasOthers || sources.some((word) => word.includes("{0}"))) return false
  const recognise: Template.Recognise = (name, before) =>
    NUMBERED.test(name) && (!REPEATABLE.test(before) || /\D$/.test(name)) ? INPUT : undefined
  return sources.some((word) => Template.parse(word, recognise).fields.length > 0)
}

const checkNames = (
  settings: Settings,
  { columns }: Shape,
  fields: ReadonlyArray<Template.Field>,
  lacking: boolean,
) => {
  const unknown = fields.find((field) => referenceOf(field).to === "field")?.name
  if (columns !== undefined && unknown !== undefined) {
    const advice =
      settings.header === 0 ? "With --no-header, columns are {1}, {2} and so on." : suggest(unknown, columns)
    const message = `The input has no column ${show(unknown)}. ${advice} (For the text itself, write {{${unknown}}}.)`
    throw new InputError({ message })
  }
  const name = namesIn(settings).find((name) => !PHRASE.test(name))
  if (settings.format === "lines" && columns === undefined && lacking && name !== undefined && !settings.pipe) {
    const message = `The input is read as lines, which have no column ${show(name)}. Give --format, or for the text itself, add {} to the command.`
    throw new InputError({ message })
  }
}

/** The words of the command, or its script as one word, and the key. Throws `InputError` or `InvalidOption`. */
export const parse = (
  settings: Settings,
  shape: Shape,
): { readonly words: ReadonlyArray<Template.Template>; readonly key: Template.Template | undefined } => {
  const { sources, colsep, header, maxArgs, pipe, placeholder: own } = settings
  const parser = (numbers: boolean) => (source: string) => {
    const pieces = own === undefined || own === "{}" ? [source] : source.split(own)
    const parts = pieces.map((piece) => Template.parse(piece, recogniser(settings, shape, numbers)).parts)
    return templateOf(
      source,
      parts.flatMap((piece, index) => (index === 0 ? piece : [INPUT, ...piece])),
    )
  }
  const texts = settings.shell ? [settings.words.join(" ").trimEnd()] : settings.words
  const hasOthers = Template.fieldsOf(texts.map(parser(false))).some((field) => !/[#%]/.test(field.name))
  const numbered = sources.length > 0 || (colsep ?? header ?? maxArgs) !== undefined
  const read = parser(!pipe && (numbered || looksNumbered([...settings.words, settings.key ?? ""], hasOthers)))
  const words = texts.map(read)
  const key = settings.key === undefined ? undefined : read(settings.key)
  const fields = Template.fieldsOf(words)
  checkNames(settings, shape, [...fields, ...(key?.fields ?? [])], fields.length === 0 || key?.fields.length === 0)
  if (key?.fields.length === 0) {
    throw new InvalidOption({
      option: "--key",
      message: "--key has no placeholder. Give one such as '{host}' or '{//}'.",
    })
  }
  const input = fields.find((field) => referenceOf(field).to === "input")?.name
  if (pipe && input !== undefined) {
    const message = `With --pipe the input goes to the command's stdin, so there is no {${input}}. For the text itself, write {{${input}}}.`
    throw new InvalidOption({ option: "--pipe", message })
  }
  if (fields.length > 0 || pipe || own !== undefined || maxArgs === 0) return { words, key }
  const [script] = words
  const appended = settings.shell
    ? [templateOf(`${script?.source} {}`, [...(script?.parts ?? []), " ", INPUT])]
    : undefined
  return { words: appended ?? [...words, templateOf("{}", [INPUT])], key }
}
