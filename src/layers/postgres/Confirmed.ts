import type { Packed } from "./wire/Exchanges.js"
import { idArray } from "./wire/Values.js"

export interface Exchanging {
  /** What the request carries. */
  readonly packed: object | undefined
  /** `succeeded` is one of the successes that travelled beside the exchange, if any did. */
  readonly answered: (answer: Packed, succeeded: string | undefined) => void
}

/**
 * The latest writes that the server has confirmed to one worker. They go with each exchange, and a database that lacks
 * any of them has gone back in time. Commits are lost from the end, so a write vouches for all that were answered
 * before it was sent.
 */
export class Confirmed {
  private epoch: string | undefined
  /** Of the last exchange that waited for the disk. */
  private sequence = 0
  /** The newest child of each job that has spawned since. */
  private readonly children = new Map<string, string>()
  /** One of the successes that travelled beside the last exchange. */
  private succeeded: string | undefined

  /** Call just before sending an exchange. */
  exchanging(sequence: number): Exchanging {
    const children = [...this.children]
    const { epoch, succeeded } = this
    const spawned = children.length === 0 ? undefined : idArray(children.map(([, child]) => child))
    return {
      packed: epoch === undefined ? undefined : { epoch, sequence: this.sequence, spawned, succeeded },
      answered: (answer, beside) => {
        this.epoch = answer.epoch ?? epoch
        if (answer.durable === true) {
          this.sequence = sequence
          this.succeeded = undefined
          for (const [parent, child] of children) if (this.children.get(parent) === child) this.children.delete(parent)
        }
        this.succeeded = beside ?? this.succeeded
      },
    }
  }

  spawned(parent: string, child: string): void {
    this.children.set(parent, child)
  }
}
