import type { Pipe } from "../../../services/processes/Spawner.js"
import { line } from "../../admin/Terminal.js"

export type Piece = Uint8Array | string

const NEWLINE = 10

/**
 * The only writer to stdout and stderr. One write ends before the next begins, so nothing mixes. `@effect/platform`'s
 * Terminal cannot serve, since it writes only text, and only to stdout.
 */
export class OutputWriter {
  /** Why nothing more can be written, such as EPIPE. */
  failure: NodeJS.ErrnoException | undefined
  onFailure: () => void = () => {}
  private last: Promise<void> = Promise.resolve()
  private pending = 0
  private showsStatus = false
  private readonly midLine = { stdout: false, stderr: false }
  private readonly broken = new Set<Pipe>()

  constructor() {
    for (const pipe of ["stdout", "stderr"] as const) process[pipe].on("error", (error) => this.fail(pipe, error))
  }

  /** Writes `pieces` after everything before them, reading each only when the last has gone out. Never rejects. */
  write(pieces: Iterable<readonly [Pipe, Piece]>): Promise<void> {
    this.pending++
    this.last = this.last.then(async () => {
      try {
        for (const [pipe, piece] of pieces) await this.writePiece(pipe, piece)
      } catch (error) {
        this.fail("stdout", error as Error)
      }
      this.pending--
    })
    return this.last
  }

  /** A message of jobscope's own, on a line of its own. */
  say(message: string): Promise<void> {
    return this.write(this.lines([`jobscope: ${line(message)}\n`]))
  }

  /** `pieces` for stderr, from the start of a line. */
  *lines(pieces: Iterable<Piece>): Generator<readonly [Pipe, Piece]> {
    if (this.midLine.stderr) yield ["stderr", "\n"]
    for (const piece of pieces) yield ["stderr", piece]
  }

  /** Shows `text` on a terminal until the next write, unless that would overwrite an unfinished line. */
  status(text: string): void {
    if (this.pending > 0 || this.midLine.stderr || this.failure !== undefined) return
    process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`)
    this.showsStatus = true
  }

  clearStatus(): void {
    if (this.showsStatus) process.stderr.write("\r\x1b[K")
    this.showsStatus = false
  }

  /** Resolves when all that was given so far has been written. */
  flushed(): Promise<void> {
    return this.last
  }

  private writePiece(pipe: Pipe, piece: Piece): Promise<void> | undefined {
    if (piece.length === 0 || this.broken.has(pipe)) return undefined
    // On a terminal the two streams share a cursor.
    const place = process[pipe].isTTY ? "stderr" : pipe
    if (place === "stderr") this.clearStatus()
    this.midLine[place] = typeof piece === "string" ? !piece.endsWith("\n") : piece.at(-1) !== NEWLINE
    return new Promise((resolve) => {
      process[pipe].write(piece, (error) => resolve(error ? this.fail(pipe, error) : undefined))
    })
  }

  private fail(pipe: Pipe, error: Error): undefined {
    this.broken.add(pipe)
    this.failure ??= error
    this.onFailure()
  }
}
