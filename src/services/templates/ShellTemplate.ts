import { InvalidOption, InvalidPayload } from "../Errors.js"
import { byteLength, show } from "../values/Text.js"
import { type Place, type Position, positions, type Word } from "./ShellQuoting.js"
import type * as Template from "./Template.js"

/**
 * A script for `/bin/sh` in which placeholders have become variables. Values never enter its text: it takes them as
 * its arguments, in the order of the template's fields.
 */
export interface ShellTemplate {
  /** The text of the script for this many inputs. */
  readonly script: (inputs: number) => string
  /** Answers with `value`. Throws `InvalidPayload` if that could not stand in the place of `field`. */
  readonly checked: (field: Template.Field, value: string) => string
  readonly mostInputs?: number | undefined
}

/** A placeholder, and where it stands in the script's outline. */
interface Placed extends Position {
  readonly name: string
  readonly offset: number
}

/** Linux's limit on one argument, which the script is. */
const LONGEST_SCRIPT = 128 * 1024 - 1
/** What can make `$@` something other than the script's arguments. */
const REBINDS_ARGUMENTS = /\(\s*\)|\b(function|shift)\b|\bset\b.*\s--|\bset\s+[^-+\s]/

/** `${x+"$x"}` is one word both bare and in double quotes, so it is right even where the two were mistaken. */
const reference = (variable: string, place: Place): string => {
  const word = variable === "@" ? `\${1+"$@"}` : `\${${variable}+"$${variable}"}`
  if (place === "single") return `'${word}'`
  if (place === "ansi") return `'${word}$'`
  return place === "document" || place === "arithmetic" ? `\${${variable}}` : word
}

const variable = (index: number): string => `jobscope_${index + 1}`

/** Named variables still hold inside functions and after `shift`. They share the first line, to keep line numbers. */
const assignment = (index: number): string => `${variable(index)}=\${${index + 1}}; `

const times = (count: number, text: (index: number) => string): Array<string> =>
  Array.from({ length: count }, (_, index) => text(index))

/** The outline is the script with one character for each placeholder. Throws `InvalidOption`. */
const analyse = (template: Template.Template) => {
  const found: Array<{ readonly name: string; readonly offset: number }> = []
  let outline = ""
  for (const part of template.parts) {
    if (typeof part !== "string") found.push({ name: part.name, offset: outline.length })
    outline += typeof part === "string" ? part : "_"
  }
  const offsets = found.map(({ offset }) => offset)
  const placed = positions(outline, offsets).map((position, index) => ({ ...position, ...found[index] }) as Placed)
  const name = placed.find(({ place }) => place === "literal-document")?.name
  if (name !== undefined) {
    const message = `{${name}} stands in a quoted here-document, which takes no values. Unquote its delimiter, or write {{${name}}} for the text itself.`
    throw new InvalidOption({ option: "shell", message })
  }
  /** The script from `start` to `end`, with a variable in the place of each placeholder. */
  const text = (start: number, end: number, variableOf: (name: string) => string): string => {
    let written = ""
    let at = start
    for (const { name, offset, place, escaped } of placed) {
      if (offset < start || offset >= end) continue
      written += outline.slice(at, offset) + (escaped ? "\\" : "") + reference(variableOf(name), place)
      at = offset + 1
    }
    return written + outline.slice(at, end)
  }
  return { outline, placed, text }
}

/**
 * Each placeholder gives its value unchanged and unsplit, whether it stands bare, in quotes or in a here-document.
 * The script sees only the arguments that follow the values. Throws `InvalidOption`.
 */
export const make = (template: Template.Template): ShellTemplate => {
  const { outline, placed, text } = analyse(template)
  const names = template.fields.map(({ name }) => name)
  const body = text(0, outline.length, (name) => variable(names.indexOf(name)))
  const script = names.length === 0 ? body : `${times(names.length, assignment).join("")}shift ${names.length}; ${body}`
  // Inside `$((…))`, some shells would run what a value says.
  const numeric = new Set(placed.filter(({ place }) => place === "arithmetic").map(({ name }) => name))
  const checked: ShellTemplate["checked"] = ({ name }, value) => {
    if (!numeric.has(name) || /^[+-]?\d+$/.test(value)) return value
    throw new InvalidPayload({
      message: `{${name}} stands in shell arithmetic: expected a whole number, got ${show(value)}.`,
    })
  }
  return { script: () => script, checked }
}

/** The words that hold a placeholder, in order. Throws `InvalidOption` for one that cannot be repeated. */
const wordsToRepeat = (placed: ReadonlyArray<Placed>): ReadonlyArray<Word> => {
  const words: Array<Word> = []
  for (const { name, word, place } of placed) {
    if (place === "comment" || (word !== undefined && word === words.at(-1))) continue
    if (!word?.isArgument || word.start < (words.at(-1)?.end ?? 0)) {
      const message = `In a batch, the word that holds {${name}} is repeated for every input, so it must be an argument of a command: not a program, an assignment, a redirection, a here-document, arithmetic or part of \${…}. Write a loop, as in: for x in {${name}}; do … "$x"; done`
      throw new InvalidOption({ option: "batch", message })
    }
    words.push(word)
  }
  return words
}

/** For a template with one field: each word that holds it is repeated for every input. Throws `InvalidOption`. */
export const forList = (template: Template.Template): ShellTemplate => {
  const { outline, placed, text } = analyse(template)
  const words = wordsToRepeat(placed)
  const checked: ShellTemplate["checked"] = (_, value) => value
  const isAlone = ({ start, end }: Word): boolean => /^(["']?)_\1$/.test(outline.slice(start, end))
  if (words.length === 0 || (words.every(isAlone) && !REBINDS_ARGUMENTS.test(outline))) {
    const script = text(0, outline.length, () => "@")
    return { script: () => script, checked }
  }
  const copy = ({ start, end }: Word, index: number): string => text(start, end, () => variable(index))
  const script = (inputs: number): string => {
    let written = times(inputs, assignment).join("")
    let at = 0
    for (const word of words) {
      written += outline.slice(at, word.start) + times(inputs, (index) => copy(word, index)).join(" ")
      at = word.end
    }
    return written + outline.slice(at)
  }
  // Fewer than 9,999 inputs ever fit, so none takes more text than that one would.
  const perInput = byteLength(assignment(9998) + words.map((word) => `${copy(word, 9998)} `).join(""))
  return { script, checked, mostInputs: Math.max(1, Math.floor((LONGEST_SCRIPT - byteLength(outline)) / perInput)) }
}
