import type { RawLine } from "./LineReader.js"
import { LONGEST_RECORD, tooLong } from "./Record.js"

export interface Row {
  readonly line: number
  readonly lastLine: number
  readonly cells: ReadonlyArray<string>
  /** Text follows a closing quote. */
  readonly broken: boolean
}

export const isBlank = (cell: string): boolean => /^[ \t]*$/.test(cell)

/**
 * Makes rows of lines, by the quoting rules of RFC 4180. `csv-parse` holds each row back until more input comes, which
 * keeps a job waiting on a slow pipe, and it cannot go on after a broken row.
 */
export class RowReader {
  /** The line on which the unfinished row began. */
  line = 0
  private cells: Array<string> = []
  private broken = false
  private size = 0
  /** The quoted cell that is still open. */
  private quoted: string | undefined

  constructor(
    readonly delimiter: string,
    /** A space after a delimiter belongs to it, as in a table typed as `a, b, c`. */
    private readonly spaced = false,
  ) {}

  get isOpen(): boolean {
    return this.quoted !== undefined
  }

  /** Answers with the row that this line ends. Throws `InputError`. */
  feed({ number, raw, ending }: RawLine): Row | undefined {
    if (this.quoted === undefined) [this.line, this.cells, this.broken, this.size] = [number, [], false, 0]
    this.size += raw.length + 1
    if (this.size > LONGEST_RECORD + 1) throw tooLong(this.line, "Is a closing quote missing?")
    for (let at = 0; at <= raw.length; ) {
      const start = at
      if (this.quoted === undefined) {
        while (raw[at] === " ") at++
        if (raw[at] === '"') this.quoted = ""
        at = this.quoted === undefined ? start : at + 1
      }
      if (this.quoted !== undefined) at = this.readQuoted(raw, at)
      if (at < 0) {
        this.quoted += ending
        return undefined
      }
      const found = raw.indexOf(this.delimiter, at)
      const end = found < 0 ? raw.length : found
      const stray = this.quoted !== undefined && !isBlank(raw.slice(at, end))
      // Many programs write TSV with no quoting at all, so there a value may simply begin with a quote.
      this.broken ||= stray && (this.delimiter !== "\t" || number > this.line)
      this.cells.push(this.quoted === undefined || stray ? raw.slice(start, end) : this.quoted)
      this.quoted = undefined
      at = end + (this.spaced && raw[end + 1] === " " ? 2 : 1)
    }
    return { line: this.line, lastLine: number, cells: this.cells, broken: this.broken }
  }

  /** Answers with the place after the closing quote, or -1 if the line has none. */
  private readQuoted(raw: string, from: number): number {
    let quote = raw.indexOf('"', from)
    while (quote >= 0 && raw[quote + 1] === '"') quote = raw.indexOf('"', quote + 2)
    this.quoted += raw.slice(from, quote < 0 ? undefined : quote).replaceAll('""', '"')
    return quote < 0 ? -1 : quote + 1
  }
}
