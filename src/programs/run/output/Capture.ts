import type { Pipe } from "../../../services/processes/Spawner.js"
import type { OutputWriter, Piece } from "./OutputWriter.js"
import { Spool } from "./Spool.js"

const NEWLINE = 10
const TAGGED_SIZE = 256 * 1024

/** When output is printed: at the job's end, at the end of each line, or as it comes. */
export type Pace = "job" | "line" | "live"

/** The output of one attempt. */
export class Capture {
  readonly spools = { stdout: new Spool(), stderr: new Spool() }
  /** Bytes that the command has written. */
  size = 0
  private pace: Pace = "job"
  private readonly midLine = { stdout: false, stderr: false }

  constructor(
    private readonly writer: OutputWriter,
    private readonly tag: Buffer | undefined,
  ) {}

  /** Answers with a promise when something is being printed. Throws when the disk is full. */
  add(pipe: Pipe, bytes: Uint8Array): Promise<void> | undefined {
    this.size += bytes.length
    const due = this.pace === "job" ? 0 : this.pace === "live" ? bytes.length : bytes.lastIndexOf(NEWLINE) + 1
    let printed: Promise<void> | undefined
    if (due > 0) printed = this.writer.write(this.pieces(pipe, this.take(pipe), bytes.subarray(0, due)))
    this.spools[pipe].append(bytes.subarray(due))
    return printed
  }

  /** Going live prints what has been held so far. */
  setPace(pace: Pace): void {
    this.pace = pace
    if (pace !== "live") return
    for (const pipe of ["stdout", "stderr"] as const) {
      if (this.spools[pipe].size > 0) this.writer.write(this.pieces(pipe, this.take(pipe)))
    }
  }

  /** All that has not been printed, stdout first. */
  *rest(): Generator<readonly [Pipe, Piece]> {
    for (const pipe of ["stdout", "stderr"] as const) {
      yield* this.pieces(pipe, this.spools[pipe])
      // The next tag must begin a line.
      if (this.midLine[pipe]) yield [pipe, "\n"]
    }
  }

  discard(): void {
    this.spools.stdout.close()
    this.spools.stderr.close()
  }

  private take(pipe: Pipe): Spool {
    const spool = this.spools[pipe]
    this.spools[pipe] = new Spool()
    return spool
  }

  private *pieces(pipe: Pipe, spool: Spool, more?: Uint8Array): Generator<readonly [Pipe, Piece]> {
    try {
      for (const chunks of [spool.chunks(), more === undefined ? [] : [more]]) {
        for (const chunk of chunks) {
          for (const piece of this.tag === undefined ? [chunk] : this.tagged(pipe, chunk, this.tag)) yield [pipe, piece]
        }
      }
    } finally {
      spool.close()
    }
  }

  /** In pieces, since a long tag on short lines multiplies the size. */
  private *tagged(pipe: Pipe, chunk: Uint8Array, tag: Buffer): Generator<Buffer> {
    let parts: Array<Uint8Array> = []
    let size = 0
    for (let at = 0; at < chunk.length; ) {
      const end = chunk.indexOf(NEWLINE, at) + 1 || chunk.length
      if (!this.midLine[pipe]) parts.push(tag)
      parts.push(chunk.subarray(at, end))
      this.midLine[pipe] = chunk[end - 1] !== NEWLINE
      size += tag.length + end - at
      at = end
      if (size < TAGGED_SIZE && at < chunk.length) continue
      yield Buffer.concat(parts)
      ;[parts, size] = [[], 0]
    }
  }
}
