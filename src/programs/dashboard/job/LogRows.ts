import type { LogLine } from "../data/Wire.js"

export interface Row {
  readonly id: number
  readonly at: string
  readonly kind: LogLine["stream"] | "mark"
  readonly text: string
  /** Its line has not ended, so the next chunk of its stream goes on with it. */
  readonly open: boolean
}

export interface Log {
  readonly rows: ReadonlyArray<Row>
  /** The `sequence` of the last entry read. */
  readonly after: number
  /** That entry's attempt, or `null` if the entry closed it. */
  readonly attempt: number | null
}

export const noLog: Log = { rows: [], after: 0, attempt: 1 }

export const MOST_ROWS = 2000
const LONGEST_ROW = 4000

// What follows ESC: a control sequence, a string such as a title or a link, or a short escape such as `(B`.
const ESCAPES = String.raw`\[[0-?]*[ -/]*[@-~]?|[\]PX^_][^\x07\x1b]*\x07?|[ -/]*[0-~]?`
const CONTROL = new RegExp(String.raw`\x1b(?:${ESCAPES})|\x9b[0-?]*[ -/]*[@-~]|[^\P{Cc}\t\r\b]`, "gu")
/** Going to the first column begins a new drawing, as a carriage return does. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it matches a terminal control sequence
const REDRAW = /\x1b\[[01]?G/g

const backspaced = (text: string): string => {
  const kept: Array<string> = []
  for (const char of text) {
    if (char === "\b") kept.pop()
    else kept.push(char)
  }
  return kept.join("")
}

/** A line as a terminal would leave it: with no control codes, and only the last drawing of a progress bar. */
export const plain = (text: string): string =>
  backspaced(text.replace(REDRAW, "\r").replace(CONTROL, "").split("\r").findLast(Boolean) ?? "")

/** Splits entries into rows. Only the newest `MOST_ROWS` are kept. */
export const extend = (log: Log, entries: ReadonlyArray<LogLine>): Log => {
  if (entries.length === 0) return log
  const rows = [...log.rows]
  let { after, attempt } = log
  for (const entry of entries) {
    const push = (kind: Row["kind"], text: string, open = false): void =>
      void rows.push({ id: (rows.at(-1)?.id ?? 0) + 1, at: entry.at, kind, text, open })
    if (entry.attempt !== attempt) push("mark", `Attempt ${entry.attempt}`)
    after = entry.sequence
    attempt = entry.interrupted ? null : entry.attempt
    if (entry.interrupted) {
      push("mark", `Interrupted: ${entry.text}`)
      continue
    }
    if (entry.cut) push("mark", "Earlier output was dropped")
    const whole = entry.stream === "log" && !entry.text.endsWith("\n") ? `${entry.text}\n` : entry.text
    const lines = whole.split("\n")
    lines.forEach((text, index) => {
      const open = index === lines.length - 1
      const last = rows.at(-1)
      if (open && text === "") return
      if (last?.open && last.kind === entry.stream && last.text.length < LONGEST_ROW) {
        rows[rows.length - 1] = { ...last, text: last.text + text, open }
      } else push(entry.stream, text, open)
    })
  }
  return { rows: rows.slice(-MOST_ROWS), after, attempt }
}
