import { InvalidOption } from "../Errors.js"
import * as ShellTemplate from "./ShellTemplate.js"
import * as Template from "./Template.js"

/** Gives the text of each placeholder for one input. */
export type Values = (field: Template.Field) => string

/** A program and its arguments, with placeholders. */
export interface CommandTemplate {
  readonly fields: ReadonlyArray<Template.Field>
  /** Whether a value chooses the program, or is a shell's whole script. */
  readonly runsValues: boolean
  /** The most inputs that a `list` template can take at once, where its script grows with them. */
  readonly mostInputs?: number | undefined
  /** The argv for one input or, for a `list` template, several. Throws `InvalidPayload`. */
  readonly render: (inputs: ReadonlyArray<Values>) => ReadonlyArray<string>
}

export interface Options {
  /** The command takes several inputs: each argument that has a placeholder is repeated for every input. */
  readonly list?: boolean
}

const SHELL = /(^|\/)(sh|bash|dash|ash|ksh|zsh)$/

/** Where the script stands in a command such as `bash -o pipefail -ec SCRIPT`, or -1. */
export const scriptIndex = (words: ReadonlyArray<Template.Template>): number => {
  const at = (index: number): string => words[index]?.source ?? ""
  for (const [shell, { source }] of words.entries()) {
    if (!SHELL.test(source)) continue
    let index = shell + 1
    let takesScript = false
    for (; /^[-+][\w-]+$/.test(at(index)); index++) {
      takesScript ||= /^-[a-zA-Z]*c[a-zA-Z]*$/.test(at(index))
      if (/^[-+][a-zA-Z]*[oO]$/.test(at(index))) index++
    }
    if (takesScript && index < words.length) return index
  }
  return -1
}

const expand = (words: ReadonlyArray<Template.Template>, inputs: ReadonlyArray<Values>): Array<string> =>
  words.flatMap((word) =>
    word.fields.length === 0 ? Template.fill(word, () => "") : inputs.map((values) => Template.fill(word, values)),
  )

const refuseList = (message: string): InvalidOption => new InvalidOption({ option: "batch", message })

/** `words[index]` is a script. Values reach it as arguments, ahead of its own and shifted out of their way. */
const withScript = (
  words: ReadonlyArray<Template.Template>,
  index: number,
  list: boolean,
): Pick<CommandTemplate, "render" | "mostInputs"> => {
  const script = words[index] as Template.Template
  const [before, [name, ...rest]] = [words.slice(0, index), words.slice(index + 1)]
  if (list && (script.fields.length > 1 || rest.length > 0 || (name?.fields.length ?? 0) > 0)) {
    throw refuseList("In a batch, a shell script takes one kind of placeholder, which stands for all the inputs.")
  }
  const shell = list ? ShellTemplate.forList(script) : ShellTemplate.make(script)
  return {
    mostInputs: shell.mostInputs,
    render: (inputs) => [
      ...expand(before, inputs),
      shell.script(inputs.length),
      ...(name === undefined ? ["sh"] : expand([name], inputs)),
      ...inputs.flatMap((values) => script.fields.map((field) => shell.checked(field, values(field)))),
      ...expand(rest, inputs),
    ],
  }
}

/**
 * Each word gives one argument, whatever the values hold. In the script of `sh -c` and its like, values arrive as
 * data too, unless a placeholder is the whole script. Throws `InvalidOption`.
 */
export const argv = (words: ReadonlyArray<Template.Template>, { list = false }: Options = {}): CommandTemplate => {
  const index = scriptIndex(words)
  const script = words[index]
  const hasValues = script !== undefined && script.fields.length > 0
  const isValue = hasValues && script.parts.length === 1
  const runsValues = isValue || (words[0]?.fields.length ?? 0) > 0
  if (list && runsValues) throw refuseList("In a batch, the program cannot be a placeholder.")
  const fields = Template.fieldsOf(words)
  if (hasValues && !isValue) return { fields, runsValues, ...withScript(words, index, list) }
  return { fields, runsValues, render: (inputs) => expand(words, inputs) }
}

/** A script for `/bin/sh`. Values never enter its text. Throws `InvalidOption`. */
export const shell = (script: Template.Template, { list = false }: Options = {}): CommandTemplate => ({
  fields: script.fields,
  runsValues: typeof script.parts.find((part) => typeof part !== "string" || part.trim() !== "") === "object",
  ...withScript([Template.parse("/bin/sh"), Template.parse("-c"), script], 2, list),
})
