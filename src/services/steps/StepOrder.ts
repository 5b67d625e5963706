import * as Effect from "effect/Effect"
import { Heap, type HeapItem } from "../slots/Heap.js"
import type { RunState } from "./RunState.js"

interface Turn extends HeapItem {
  /** `Infinity` for a step that has not ended before. */
  readonly position: number
  readonly arrival: number
  readonly go: () => void
}

/**
 * Lets steps answer one at a time, in the order in which they first ended, so that a race is decided in every run as it
 * was in the first. It never waits for a step that the handler has not reached: a deploy may have dropped that one.
 */
export class StepOrder {
  /** The position of the last step that an earlier run recorded. */
  recorded = 0
  private answered = 0
  private arrivals = 0
  private running = false
  private readonly turns = new Heap<Turn>((a, b) =>
    a.position === b.position ? a.arrival < b.arrival : a.position < b.position,
  )

  constructor(private readonly state: RunState) {}

  get isEmpty(): boolean {
    return this.turns.size === 0
  }

  get hasReplayed(): boolean {
    return this.answered >= this.recorded
  }

  /** Waits until the step that ended at `position` may answer. */
  answer(position: number): Effect.Effect<void> {
    if (this.state.concurrent || position <= this.recorded) return this.queue(position)
    this.answered = position
    return Effect.void
  }

  /** Waits until a step may run. The recorded ones go first, since they may show that it lost a race. */
  begin(): Effect.Effect<void> {
    return this.hasReplayed ? Effect.void : this.queue(Infinity)
  }

  private queue(position: number): Effect.Effect<void> {
    return this.state.block((go) => {
      const turn: Turn = { position, arrival: this.arrivals++, go, heapIndex: -1 }
      this.turns.push(turn)
      if (!this.running) this.advance()
      return () => this.turns.remove(turn)
    })
  }

  private advance(): void {
    const first = this.turns.peek()
    this.running = first !== undefined
    if (first === undefined) this.state.noteChange()
    // A handler that takes one step after another replays thousands of them, and needs no turn of the event loop.
    else if (!this.state.concurrent && first.position === this.answered + 1) queueMicrotask(() => this.next())
    else this.state.inBackground(Effect.map(this.state.link.caughtUp, () => this.next()))
  }

  private next(): void {
    const position = this.turns.peek()?.position ?? 0
    this.answered = Math.max(this.answered, position === Infinity ? this.recorded : position)
    // Steps that are about to run have no order to keep, so they all go together.
    const count = position === Infinity ? this.turns.size : 1
    for (const turn of Array.from({ length: count }, () => this.turns.pop())) turn?.go()
    this.advance()
  }
}
