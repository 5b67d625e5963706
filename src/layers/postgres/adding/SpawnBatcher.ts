import type { InvalidOption } from "../../../services/Errors.js"
import type { Fence } from "../../../services/store/Claims.js"
import type { NewChild } from "../../../services/store/Store.js"
import { keyHeldByCaller } from "../../../services/store/StoredSteps.js"
import type { Calls } from "../server/Calls.js"
import { type AddResults, runsOf } from "../wire/NewJobs.js"
import { rowId } from "../wire/Values.js"
import { BATCH_JOBS, BATCH_TEXT } from "./Adder.js"
import { deadlineFor, textIn } from "./Deferred.js"

export type Parent = Fence & { readonly worker: string }

export interface Call {
  readonly children: ReadonlyArray<NewChild>
  /** With `null`, the parent is fenced. */
  readonly resolve: (results: AddResults | null) => void
  readonly refuse: (error: InvalidOption) => void
  readonly reject: (error: unknown) => void
}

/** The child at `index` needs the key that `caller` holds, and nothing was written. */
interface Refusal {
  readonly index: number
  readonly caller: string
}

const nextBatch = (queue: Set<Call>): Array<Call> => {
  const batch = []
  let jobs = 0
  let text = 0
  for (const call of queue) {
    if (jobs > 0 && (jobs + call.children.length > BATCH_JOBS || text > BATCH_TEXT)) break
    queue.delete(call)
    batch.push(call)
    jobs += call.children.length
    for (const child of call.children) text += textIn(child)
  }
  return batch
}

/**
 * Sends each parent's spawns in the order they came, one statement at a time; those that arrive meanwhile share the
 * next commit. Sent side by side, they would only take turns at the lock of the parent's tree.
 */
export class SpawnBatcher {
  /** The waiting calls of each parent that has a statement under way. */
  private readonly queues = new Map<string, Set<Call>>()

  constructor(
    private readonly calls: Calls,
    private readonly onCreated: (parent: Parent, child: string) => void,
  ) {}

  /** Answers how to withdraw the call, which works until it has been sent. */
  spawn(parent: Parent, call: Call): () => void {
    const name = `${parent.id} ${parent.claim} ${parent.worker}`
    const queue = (this.queues.get(name) ?? new Set<Call>()).add(call)
    if (!this.queues.has(name)) {
      this.queues.set(name, queue)
      void this.drain(name, parent, queue)
    }
    return () => void queue.delete(call)
  }

  private async drain(name: string, parent: Parent, queue: Set<Call>): Promise<void> {
    while (queue.size > 0) {
      const batch = nextBatch(queue)
      await this.send(parent, batch).catch((error) => {
        for (const call of batch) call.reject(error)
      })
    }
    this.queues.delete(name)
  }

  private async send(parent: Parent, batch: ReadonlyArray<Call>): Promise<void> {
    const children = batch.flatMap((call) => call.children)
    const called = children.some((child) => child.called)
      ? `{${children.map((child) => child.called === true)}}`
      : undefined
    const request = {
      id: rowId(parent.id),
      claim: parent.claim,
      worker: rowId(parent.worker),
      runs: runsOf(children),
      called,
    }
    const ids = await this.calls.write<AddResults | Refusal | null>("spawn", request, {
      deadline: deadlineFor(children),
    })
    if (ids !== null && "caller" in ids) {
      const refused = batch.flatMap((call) => call.children.map(() => call))[ids.index] as Call
      refused.refuse(keyHeldByCaller((children[ids.index] as NewChild).type, ids.caller))
      const others = batch.filter((call) => call !== refused)
      return others.length === 0 ? undefined : this.send(parent, others)
    }
    const created = ids?.find((id) => id > 0)
    if (created !== undefined) this.onCreated(parent, String(created))
    let from = 0
    for (const call of batch) {
      call.resolve(ids?.slice(from, from + call.children.length) ?? null)
      from += call.children.length
    }
  }
}
