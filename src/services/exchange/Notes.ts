import type { Fence, LogEntry, Note } from "../store/Claims.js"
import type { LogStream } from "../store/Records.js"
import { byteLength } from "../values/Text.js"

const LONGEST_ENTRY = 16_384
/** Charged for even an empty line, so that the limit on bytes also bounds the number of entries. */
const LEAST_CHARGE = 16

const splitsPair = (text: string, at: number): boolean => (text.charCodeAt(at) & 0xfc00) === 0xdc00

/** What a running attempt has reported and the store has not yet confirmed. Only the last `keep` bytes of logs stay. */
export class Notes {
  progress: number | null = null
  progressDetail: string | null = null
  stuck = false
  private entries: Array<LogEntry> = []
  private first = 0
  private offset = 0

  constructor(
    private readonly fence: Fence,
    private readonly keep: number,
  ) {}

  get bytes(): number {
    return this.offset - (this.entries[this.first]?.offset ?? this.offset)
  }

  log(text: string, stream: LogStream): void {
    const step = Math.max(1, Math.min(LONGEST_ENTRY, this.keep >> 3))
    let from = Math.max(0, text.length - this.keep)
    if (from > 0 && splitsPair(text, from)) from++
    this.offset += from
    do {
      const to = from + step + (splitsPair(text, from + step) ? 1 : 0)
      const piece = text.slice(from, to)
      this.entries.push({ stream, text: piece, offset: this.offset })
      this.offset += Math.max(LEAST_CHARGE, byteLength(piece))
      from = to
    } while (from < text.length)
    this.dropBefore(this.keepFrom())
  }

  /** Changes nothing, so that it can be sent again if the exchange fails. */
  peek(): Note {
    const { id, claim } = this.fence
    const logs = this.entries.slice(this.first)
    const { progress, progressDetail, stuck } = this
    return { id, claim, progress, progressDetail, stuck, logs, keepFrom: this.keepFrom() }
  }

  /** The store has `note`. Answers whether anything newer is waiting. */
  confirm(note: Note): boolean {
    this.dropBefore((note.logs.at(-1)?.offset ?? -1) + 1)
    const hasMoved = note.progress !== this.progress || note.progressDetail !== this.progressDetail
    return this.bytes > 0 || hasMoved || note.stuck !== this.stuck
  }

  /** The newest entry always stays. */
  private keepFrom(): number {
    return Math.max(0, Math.min(this.offset - this.keep, this.entries.at(-1)?.offset ?? 0))
  }

  private dropBefore(offset: number): void {
    while ((this.entries[this.first]?.offset ?? Infinity) < offset) this.first++
    if (this.first * 2 < this.entries.length) return
    this.entries = this.entries.slice(this.first)
    this.first = 0
  }
}
