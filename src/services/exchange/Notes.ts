import type { Fence, LogEntry, Note } from "../store/Claims.js"
import type { LogStream } from "../store/Records.js"
import { byteLength } from "../values/Text.js"

const LONGEST_ENTRY = 16_384
/** Charged for even an empty line, so that the limit on bytes also bounds the number of entries. */
const LEAST_CHARGE = 16

const splitsPair = (text: string, at: number): boolean => (text.charCodeAt(at) & 0xfc00) === 0xdc00

/**
 * What a running attempt has reported and the store has not yet confirmed. Of its logs, `keep` bytes stay: the head,
 * which is the entries that fit in the first quarter, and the tail.
 */
export class Notes {
  progress: number | null = null
  progressDetail: string | null = null
  stuck = false
  private head: Array<LogEntry> = []
  /** The offset after the head. The head is complete once `offset` has passed it. */
  private headEnd = 0
  /** The tail, from `first` on. */
  private entries: Array<LogEntry> = []
  private first = 0
  private offset = 0

  constructor(
    private readonly fence: Fence,
    private readonly keep: number,
  ) {}

  get bytes(): number {
    const inHead = this.headEnd - (this.head[0]?.offset ?? this.headEnd)
    return inHead + this.offset - (this.entries[this.first]?.offset ?? this.offset)
  }

  log(text: string, stream: LogStream): void {
    const step = Math.max(1, Math.min(LONGEST_ENTRY, this.keep >> 3))
    let from = 0
    do {
      const skipped = this.offset > this.headEnd ? text.length - this.keep - from : 0
      if (skipped > 0) {
        this.offset += skipped
        from += skipped + (splitsPair(text, from + skipped) ? 1 : 0)
      }
      const to = from + step + (splitsPair(text, from + step) ? 1 : 0)
      const piece = text.slice(from, to)
      const entry = { stream, text: piece, offset: this.offset }
      this.offset += Math.max(LEAST_CHARGE, byteLength(piece))
      if (entry.offset === this.headEnd && this.offset <= this.keep >> 2) {
        this.head.push(entry)
        this.headEnd = this.offset
      } else this.entries.push(entry)
      from = to
    } while (from < text.length)
    this.dropBefore(this.keepFrom())
  }

  /** Changes nothing, so that it can be sent again if the exchange fails. */
  peek(): Note {
    const { id, claim } = this.fence
    const logs = this.head.concat(this.entries.slice(this.first))
    const { progress, progressDetail, stuck } = this
    return { id, claim, progress, progressDetail, stuck, logs, dropFrom: this.headEnd, keepFrom: this.keepFrom() }
  }

  /** The store has `note`. Answers whether anything newer is waiting. */
  confirm(note: Note): boolean {
    const confirmed = note.logs.at(-1)?.offset ?? -1
    this.head = this.head.filter(({ offset }) => offset > confirmed)
    this.dropBefore(confirmed + 1)
    const hasMoved = note.progress !== this.progress || note.progressDetail !== this.progressDetail
    return this.bytes > 0 || hasMoved || note.stuck !== this.stuck
  }

  /** Zero while nothing is dropped. The newest entry always stays. */
  private keepFrom(): number {
    const from = Math.min(this.offset - (this.keep - this.headEnd), this.entries.at(-1)?.offset ?? 0)
    return from > this.headEnd ? from : 0
  }

  private dropBefore(offset: number): void {
    while ((this.entries[this.first]?.offset ?? Infinity) < offset) this.first++
    if (this.first * 2 < this.entries.length) return
    this.entries = this.entries.slice(this.first)
    this.first = 0
  }
}
