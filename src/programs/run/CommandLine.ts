// What follows the flags: the command, and GNU parallel's sources of input after it.
import { isUtf8 } from "node:buffer"
import { existsSync, readFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { InvalidOption } from "../../services/Errors.js"
import { show } from "../../services/values/Text.js"

/** Values that were typed, or a file of them. A `linked` one goes side by side with the source before it. */
export type InputSource = ({ readonly values: ReadonlyArray<string> } | { readonly file: string }) & {
  readonly linked: boolean
}

const SEPARATOR = /^::::?\+?$/
const OPERATOR = /^(\|\|?|&&?|;|<|\d?>&\d|[\d&]?>>?(?![=>]).*)$/s

const refuse = (message: string): InvalidOption => new InvalidOption({ option: "command", message })

/** Node has already put U+FFFD in place of any argument's bad bytes. Only Linux still has the original. */
const wasAltered = (words: ReadonlyArray<string>): boolean =>
  process.platform === "linux" && words.join().includes("\ufffd") && !isUtf8(readFileSync("/proc/self/cmdline"))

/** Throws `InvalidOption`. */
export const parse = (all: ReadonlyArray<string>) => {
  if (wasAltered(all)) throw refuse("The command is not valid UTF-8, so it cannot be passed on unchanged.")
  const starts = all.flatMap((word, index) => (SEPARATOR.test(word) ? index : []))
  const words = all.slice(0, starts[0])
  if (words.length === 0) throw refuse("There is no command. To run each input as one, write: sh -c {}")
  if (words[0]?.trim() === "") throw refuse("The command is empty.")
  const perl = /(?<!\{)\{-?\d*=.*?=\}(?!\})/s.exec(words.join(" "))?.[0]
  if (perl !== undefined) {
    throw refuse(
      `${show(perl)} is Perl for GNU parallel, which is not run here. Use {.}, {/}, {//} or {/.}; or change the value in a script, as in: --shell 'echo "$(echo {} | sed s/a/b/)"'`,
    )
  }
  const sources = starts.flatMap((start, index): ReadonlyArray<InputSource> => {
    const [separator = "", ...values] = all.slice(start, starts[index + 1])
    const linked = separator.endsWith("+")
    if (!separator.startsWith("::::")) return [{ values, linked }]
    if (values.length === 0) throw refuse(`${separator} needs the name of a file, or - for stdin.`)
    return values.map((file) => ({ file, linked }))
  })
  return { words, sources }
}

/** Whether the command calls a function that bash has exported. A program of the same name comes first. */
export const callsFunction = (words: ReadonlyArray<string>, shell: boolean): boolean => {
  const names = shell ? words.join(" ").split(/[\s;&|()`]+/) : words.slice(0, 1)
  const isProgram = (name: string): boolean =>
    (process.env.PATH ?? "").split(delimiter).some((folder) => existsSync(join(folder, name)))
  return names.some((name) => process.env[`BASH_FUNC_${name}%%`] !== undefined && !isProgram(name))
}

/** For a command that no shell reads: a hint if it looks as if one should. */
export const shellHint = ([program = "", ...rest]: ReadonlyArray<string>): string | undefined => {
  const isScript = /[\s|;<>]/.test(program.replace(/\{[^{}]*\}/g, "")) && !existsSync(program)
  // `find -exec` ends with a semicolon of its own.
  const isOperator = (word: string): boolean =>
    OPERATOR.test(word) && !(word === ";" && rest.some((other) => /^-(exec|ok)/.test(other)))
  const word = isScript ? program : rest.find(isOperator)
  if (word === undefined) return undefined
  return `${show(word)} is taken as ${isScript ? "the name of a program" : "a plain argument"}. If a shell should read it, give --shell.`
}
