import { Heap, type HeapItem } from "../slots/Heap.js"

/** One fiber's request for a lock. Once granted, it stands for the hold until it is released. */
export interface LockRequest extends HeapItem {
  readonly fiber: number
  readonly holder: string
  /** Permits that it takes; a reader takes none. `all` makes the hold exclusive. */
  readonly weight: number | "all"
  readonly order: number
  held: boolean
  /** When it was granted. */
  since: number
  onGrant: (() => void) | undefined
}

/** The holders of one name, and its waiting requests. They are granted in order, so a writer cannot starve. */
export class FairLock {
  /** By fiber. */
  readonly holders = new Map<number, LockRequest>()
  private readonly queue = new Heap<LockRequest>((a, b) => a.order < b.order)
  private permitsInUse = 0
  private exclusive = false
  private nextOrder = 0

  constructor(
    readonly permits: number,
    private readonly now: () => number,
  ) {}

  get waiting(): number {
    return this.queue.size
  }

  enqueue(fiber: number, holder: string, weight: LockRequest["weight"]): LockRequest {
    const order = this.nextOrder++
    const request: LockRequest = {
      fiber,
      holder,
      weight,
      order,
      held: false,
      since: 0,
      onGrant: undefined,
      heapIndex: -1,
    }
    this.queue.push(request)
    this.grant()
    return request
  }

  /** Releases a granted request, or withdraws a waiting one. */
  release(request: LockRequest): void {
    if (request.held) {
      this.holders.delete(request.fiber)
      if (request.weight === "all") this.exclusive = false
      else this.permitsInUse -= request.weight
    } else this.queue.remove(request)
    this.grant()
  }

  private grant(): void {
    for (let request = this.queue.peek(); request !== undefined && this.fits(request); request = this.queue.peek()) {
      this.queue.pop()
      this.holders.set(request.fiber, request)
      if (request.weight === "all") this.exclusive = true
      else this.permitsInUse += request.weight
      request.held = true
      request.since = this.now()
      request.onGrant?.()
    }
  }

  private fits({ weight }: LockRequest): boolean {
    return weight === "all" ? this.holders.size === 0 : !this.exclusive && this.permitsInUse + weight <= this.permits
  }
}
