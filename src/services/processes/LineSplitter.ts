import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"

/** Cuts UTF-8 into lines without their LF or CRLF. A line of more than `longest` characters comes in pieces. */
export class LineSplitter {
  private readonly decoder = new TextDecoder("utf-8", { ignoreBOM: true })
  private rest = ""

  constructor(private readonly longest: number) {}

  push(bytes: Uint8Array): Array<string> {
    const lines: Array<string> = []
    const parts = this.decoder.decode(bytes, { stream: true }).split("\n")
    parts.forEach((part, index) => {
      this.rest += part
      const ended = index < parts.length - 1
      if (ended && this.rest.endsWith("\r")) this.rest = this.rest.slice(0, -1)
      while (this.rest.length > this.longest) {
        const end = this.longest + ((this.rest.codePointAt(this.longest - 1) as number) > 0xffff ? 1 : 0)
        lines.push(this.rest.slice(0, end))
        this.rest = this.rest.slice(end)
      }
      if (!ended) return
      lines.push(this.rest)
      this.rest = ""
    })
    return lines
  }

  end(): Array<string> {
    const last = this.rest + this.decoder.decode()
    this.rest = ""
    return last === "" ? [] : [last]
  }
}

/**
 * Lines on their way to a reader. While one is reading, a full backlog slows the writer and nothing is lost. While
 * none is, the oldest lines go, so that an unread pipe never blocks its command.
 */
export class Backlog<A> {
  private batches: Array<{ readonly lines: ReadonlyArray<A>; readonly size: number }> = []
  private size = 0
  private readers = 0
  private ended = false
  private readonly filled = Effect.unsafeMakeLatch(false)
  private room: Promise<void> | undefined
  private makeRoom: (() => void) | undefined

  constructor(private readonly limit: number) {}

  /** `size` is what the lines weigh against the limit. Answers with a promise when the writer should wait. */
  push(lines: ReadonlyArray<A>, size: number): Promise<void> | undefined {
    if (lines.length === 0) return undefined
    this.batches.push({ lines, size })
    this.size += size
    while (this.readers === 0 && this.size > this.limit && this.batches.length > 1) {
      this.size -= this.batches.shift()?.size ?? 0
    }
    if (this.readers > 0 && this.size > this.limit) {
      this.room ??= new Promise((resolve) => {
        this.makeRoom = resolve
      })
    }
    this.filled.unsafeOpen()
    return this.room
  }

  end(): void {
    this.ended = true
    this.filled.unsafeOpen()
  }

  /** Each line goes to one reader. */
  get stream(): Stream.Stream<A> {
    const attach = Effect.acquireRelease(
      Effect.sync(() => this.readers++),
      () => Effect.sync(() => --this.readers === 0 && this.release()),
    )
    return Stream.unwrapScoped(Effect.as(attach, Stream.repeatEffectChunkOption(this.take)))
  }

  private readonly take: Effect.Effect<Chunk.Chunk<A>, Option.Option<never>> = Effect.suspend(() => {
    const batch = this.batches.shift()
    if (batch === undefined) {
      if (this.ended) return Effect.fail(Option.none())
      this.filled.unsafeClose()
      return Effect.zipRight(this.filled.await, this.take)
    }
    this.size -= batch.size
    if (this.size <= this.limit) this.release()
    return Effect.succeed(Chunk.unsafeFromArray(batch.lines))
  })

  private release(): void {
    this.makeRoom?.()
    this.room = this.makeRoom = undefined
  }
}
