// Reads a crontab as Vixie cron and its descendants do.

interface Placed {
  /** From 1. */
  readonly number: number
  readonly text: string
}

export interface Variable extends Placed {
  readonly kind: "variable"
  readonly name: string
  readonly value: string
}

export interface Entry extends Placed {
  readonly kind: "entry"
  /** Five fields, or one alias such as `@daily`. */
  readonly fields: ReadonlyArray<string>
  /** The command, after the user in a system crontab. */
  readonly rest: string
}

export type Line = Variable | Entry | (Placed & { readonly kind: "blank" | "comment" | "unreadable" })

const VARIABLE = /^(["']?)([A-Za-z_][\w.-]*)\1\s*=\s*(.*)$/s
/** A leading `-` only keeps the entry out of cron's log. */
const ENTRY = /^-?(@\S+|[\d*~]\S*(?:\s+\S+){4})\s+(\S.*)$/s

const unquoted = (value: string): string => /^(["'])(.*)\1$/s.exec(value)?.[2] ?? value

const lineOf = (raw: string, index: number): Line => {
  const placed = { number: index + 1, text: raw.trim() }
  const { text } = placed
  if (text === "") return { ...placed, kind: "blank" }
  if (text.startsWith("#")) return { ...placed, kind: "comment" }
  const [, , name, value = ""] = VARIABLE.exec(text) ?? []
  if (name !== undefined) return { ...placed, kind: "variable", name, value: unquoted(value) }
  const [, timing, rest = ""] = ENTRY.exec(text) ?? []
  if (timing === undefined) return { ...placed, kind: "unreadable" }
  return { ...placed, kind: "entry", fields: timing.split(/\s+/), rest }
}

export const read = (text: string): ReadonlyArray<Line> => text.split("\n").map(lineOf)

/** The first word, and what follows it. */
export const splitWord = (text: string): readonly [word: string, rest: string] => {
  const [word = ""] = text.split(/\s/, 1)
  return [word, text.slice(word.length).trimStart()]
}

/** The first `%` ends the command and begins its input, and each further one is a line break. `\%` is a plain `%`. */
export const splitInput = (text: string): { readonly script: string; readonly input: string | undefined } => {
  const parts = [""]
  for (const [piece] of text.matchAll(/\\.?|%|[^\\%]+/gs)) {
    if (piece === "%") parts.push("")
    else parts[parts.length - 1] += piece === "\\%" ? "%" : piece
  }
  const [script = "", ...lines] = parts
  const input = lines.join("\n")
  return { script, input: input === "" ? undefined : input.endsWith("\n") ? input : `${input}\n` }
}
