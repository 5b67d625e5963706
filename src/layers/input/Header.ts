import { isUtf8 } from "node:buffer"
import type { RawLine } from "./LineReader.js"
import { fold } from "./Record.js"
import { isBlank, type Row, RowReader } from "./RowReader.js"

export interface Header {
  readonly row: Row
  readonly delimiter: string
  /** Rows above it were skipped that might have been part of the table. */
  readonly doubtful: boolean
}

const DELIMITERS = [",", ";", "\t", "|"]
/** Rows in which the header is looked for. */
const SEARCHED = 30
/** With no names to look for, this many rows of one cell show that the table has one column. */
const SINGLE_COLUMN = 6

const filled = (row: Row): number => row.cells.filter((cell) => !isBlank(cell)).length

const foldRaw = (raw: string): string => {
  const bytes = Buffer.from(raw, "latin1")
  return fold(isUtf8(bytes) ? bytes.toString() : new TextDecoder("windows-1252").decode(bytes, { stream: true }))
}

/** The rows so far, as one delimiter would have them. */
interface Reading {
  readonly reader: RowReader
  readonly rows: Array<Row>
}

/**
 * Finds a table's header and delimiter from as few lines as it can. The header is the first row that holds the names
 * that the command uses; failing that, the first that has the shape of the row below it.
 */
export class HeaderSearch {
  private readings: ReadonlyArray<Reading>
  private readonly names: ReadonlyArray<string>
  private readonly hits = new Map<Row, number>()
  private lines = 0

  constructor(
    usual: string,
    names: ReadonlyArray<string>,
    /** The first row is wanted, whatever it holds, so only the delimiter is to be found. */
    private readonly firstRow = false,
  ) {
    this.readings = [...new Set([usual, ...DELIMITERS])].map((one) => ({ reader: new RowReader(one), rows: [] }))
    this.names = names.map(fold)
  }

  /** Answers once it is sure. */
  feed(line: RawLine): Header | undefined {
    const declared = this.lines++ === 0 ? /^"?sep=(.)"?[,;\t]*$/i.exec(line.raw)?.[1] : undefined
    if (declared !== undefined) {
      this.readings = [{ reader: new RowReader(declared), rows: [] }]
      return undefined
    }
    for (const { reader, rows } of this.readings) {
      const row = reader.feed(line)
      if (row !== undefined && !/^[,; \t]*$/.test(row.cells.join(""))) rows.push(row)
    }
    const count = Math.max(...this.readings.map(({ rows }) => rows.length))
    if (this.firstRow && this.readings[0]?.rows.length) return this.end()
    if (count >= SEARCHED) return this.end()
    if (this.names.length > 0) return this.byNames(false)
    return this.byShape(false) ?? (count >= SINGLE_COLUMN && this.widest() === 1 ? this.end() : undefined)
  }

  /** The best guess, or `undefined` for an input with no rows. */
  end(): Header | undefined {
    const [usual] = this.readings
    const first = ({ rows }: Reading): Row | undefined => rows[0]
    // A value may hold another delimiter, so the format's own is trusted wherever it splits the row.
    const isSplit = (usual?.rows[0]?.cells.length ?? 0) > 1
    if (this.firstRow) return this.best((reading) => (isSplit && reading !== usual ? undefined : first(reading)))
    return this.byNames(true) ?? this.byShape(true) ?? this.best(first)
  }

  private widest(): number {
    return Math.max(...this.readings.flatMap(({ rows }) => rows.map(({ cells }) => cells.length)))
  }

  /** How many of the names `row` holds. Every row is asked again at each line, and may be wide. */
  private hitsOf(row: Row): number {
    const hits = this.hits.get(row) ?? new Set(row.cells.map(foldRaw).filter((cell) => this.names.includes(cell))).size
    this.hits.set(row, hits)
    return hits
  }

  private byNames(last: boolean): Header | undefined {
    const named = (least: number): Header | undefined =>
      this.best(({ rows }) =>
        rows.find((row, index) => {
          if (this.hitsOf(row) < least) return false
          // Below two rows of its own shape, it is data that happens to hold a name.
          const above = rows.slice(Math.max(0, index - 2), index)
          const isLike = (other: Row) => filled(other) >= filled(row) && row.line - other.lastLine <= 2
          if (above.length === 2 && above.every(isLike)) return false
          if (filled(row) > 1) return true
          // A lone name may be a title, and the next row the header.
          const next = rows[index + 1]
          const isHeader = (other: Row) => other.line === next?.line && filled(other) > 1 && this.hitsOf(other) >= least
          return next === undefined ? last : !this.readings.some((reading) => reading.rows.some(isHeader))
        }),
      )
    // Not every name need be a column: some braces turn out to be a misspelling, or no placeholder.
    return named(Math.max(1, new Set(this.names).size)) ?? (last ? named(1) : undefined)
  }

  private byShape(last: boolean): Header | undefined {
    const header = this.best(({ rows }) =>
      rows.find((row, index) => {
        const next = rows[index + 1]
        if (row.broken || filled(row) < 2 || filled(row) * 2 <= row.cells.length) return false
        if (next === undefined) return last && index <= 1
        return next.cells.length === row.cells.length || (filled(row) === filled(next) && !next.broken)
      }),
    )
    return header && { ...header, doubtful: this.readings.some(({ rows }) => (rows[0]?.line ?? 1e9) < header.row.line) }
  }

  /** Of each delimiter's candidate, the earliest, and of those the widest. */
  private best(candidate: (reading: Reading) => Row | undefined): Header | undefined {
    const headers = this.readings.flatMap((reading) => {
      const row = candidate(reading)
      if (row === undefined) return []
      const above = reading.rows[reading.rows.indexOf(row) - 1]
      const doubtful = above !== undefined && above.lastLine + 1 === row.line && filled(above) >= filled(row)
      return { row, delimiter: reading.reader.delimiter, doubtful }
    })
    return headers.sort((a, b) => a.row.line - b.row.line || b.row.cells.length - a.row.cells.length)[0]
  }
}
