import { Heap } from "../../slots/Heap.js"
import type { Entry } from "../tasks/Entry.js"

/** First in, first out, linked through the tasks themselves so that one can leave without a search. */
export class TaskList {
  first: Entry | undefined = undefined
  private last: Entry | undefined = undefined

  push(entry: Entry): void {
    entry.ahead = this.last
    if (this.last === undefined) this.first = entry
    else this.last.behind = entry
    this.last = entry
  }

  /** `entry` must be in this list. */
  remove(entry: Entry): void {
    const { ahead, behind } = entry
    if (ahead === undefined) this.first = behind
    else ahead.behind = behind
    if (behind === undefined) this.last = ahead
    else behind.ahead = ahead
    entry.ahead = entry.behind = undefined
  }
}

class RankedList extends TaskList {
  heapIndex = -1

  constructor(readonly rank: number) {
    super()
  }
}

const DEPTHS = 2 ** 20

/** Within a priority, tasks that a handler waits for go first, the deepest of them first: fewer handlers stay open. */
const rankOf = (entry: Entry): number =>
  entry.options.priority + Math.min(entry.details?.node?.waitDepth ?? 0, DEPTHS - 1) / DEPTHS

/** Tasks that could start: by priority, then in the order in which they became ready. */
export class ReadyQueue {
  size = 0
  private readonly usual = new RankedList(0)
  private readonly others = new Map<number, RankedList>()
  private readonly ranks = new Heap<RankedList>((a, b) => a.rank > b.rank)

  push(entry: Entry): void {
    const rank = rankOf(entry)
    let list = rank === 0 ? this.usual : this.others.get(rank)
    if (list === undefined) {
      list = new RankedList(rank)
      this.others.set(rank, list)
      this.ranks.push(list)
    }
    list.push(entry)
    this.size++
  }

  remove(entry: Entry): void {
    const rank = rankOf(entry)
    const list = rank === 0 ? this.usual : (this.others.get(rank) as RankedList)
    list.remove(entry)
    this.size--
    if (rank === 0 || list.first !== undefined) return
    this.others.delete(rank)
    this.ranks.remove(list)
  }

  /** There must be one. */
  pop(): Entry {
    const best = this.ranks.peek()
    const list = best !== undefined && (best.rank > 0 || this.usual.first === undefined) ? best : this.usual
    const entry = list.first as Entry
    this.remove(entry)
    return entry
  }

  /** When the task that has waited longest became ready. */
  oldest(): number {
    let time = this.usual.first?.more.readyAt ?? Infinity
    for (const list of this.others.values()) time = Math.min(time, (list.first as Entry).more.readyAt)
    return time
  }
}
