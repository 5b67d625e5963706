import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"

/**
 * Lines on their way to a reader. While one is reading, a full buffer slows the writer and nothing is lost. While
 * none is, the oldest lines go, so that an unread pipe never blocks its command.
 */
export class LineBuffer<A> {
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
