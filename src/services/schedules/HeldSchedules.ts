import { Heap, type HeapItem } from "../slots/Heap.js"
import type { ScheduleRecord } from "../store/Records.js"
import type { Stepper } from "../values/Stepper.js"
import type { Next } from "./Cron.js"
import * as Due from "./Due.js"
import * as Timing from "./Timing.js"

export interface HeldSchedule extends HeapItem {
  /** The latest version that this process has seen. Another process may have stored it. */
  record: ScheduleRecord
  /** The spec that this process stored, which `record` may have replaced. */
  declared: string
  /** The timing that was parsed last, since parsing is slow. */
  parsed: { readonly timing: Timing.Timing; readonly next: Next } | undefined
  /** When this process began to hold it, by the store's clock. */
  readonly heldSince: number
  /** The waits between tries, while it fails to fire. */
  backoff: Stepper<unknown, never> | undefined
  holders: number
  dueAt: number
}

/** The instants of `timing`, which is the schedule's own in some version. Throws `InvalidOption`. */
export const nextOf = (schedule: HeldSchedule, timing: Timing.Timing): Next => {
  if (schedule.parsed === undefined || !Timing.same(schedule.parsed.timing, timing)) {
    schedule.parsed = { timing, next: Timing.nextOf(timing, schedule.record.name) }
  }
  return schedule.parsed.next
}

/** The schedules that this process fires, by name and in the order in which they fall due. */
export class HeldSchedules {
  private readonly byName = new Map<string, HeldSchedule>()
  private readonly byTime = new Heap<HeldSchedule>((a, b) => a.dueAt < b.dueAt)

  /** `shared` says whether other processes can use the store. */
  constructor(private readonly shared: boolean) {}

  get firstDueAt(): number {
    return this.byTime.peek()?.dueAt ?? Infinity
  }

  get(name: string): HeldSchedule | undefined {
    return this.byName.get(name)
  }

  all(): ReadonlyArray<HeldSchedule> {
    return [...this.byName.values()]
  }

  /** False once it has been removed, even if a schedule of that name is held again. */
  has(schedule: HeldSchedule): boolean {
    return this.byName.get(schedule.record.name) === schedule
  }

  /** Adds a holder to the schedule. A stored record is all that is needed to fire one. */
  retain(record: ScheduleRecord, now: number): HeldSchedule {
    const schedule = this.byName.get(record.name) ?? {
      record,
      declared: record.spec,
      parsed: undefined,
      heldSince: now,
      backoff: undefined,
      holders: 0,
      dueAt: 0,
      heapIndex: -1,
    }
    this.byName.set(record.name, schedule)
    schedule.holders++
    this.update(schedule, record, now)
    return schedule
  }

  remove(schedule: HeldSchedule | undefined): void {
    if (schedule === undefined || !this.has(schedule)) return
    this.byTime.remove(schedule)
    this.byName.delete(schedule.record.name)
  }

  update(schedule: HeldSchedule, record: ScheduleRecord, now: number): void {
    schedule.record = record
    this.setDueAt(schedule, this.dueAtOf(schedule, now))
  }

  private dueAtOf({ record, heldSince }: HeldSchedule, now: number): number {
    // A paused schedule falls due only to be read again, since another process may have resumed it.
    if (record.paused) return this.shared ? Math.max(record.nextAt, now + Due.SLACK / 2) : Infinity
    // A process that held the schedule at an instant that has only just passed gets the first chance to fire it.
    return record.nextAt + (this.shared && record.nextAt <= heldSince ? Due.SLACK : 0)
  }

  setDueAt(schedule: HeldSchedule, dueAt: number): void {
    this.byTime.remove(schedule)
    schedule.dueAt = dueAt
    if (this.has(schedule)) this.byTime.push(schedule)
  }

  /** Up to `most` of those that are due. None is due again until it is updated or given a time. */
  takeDue(now: number, most: number): ReadonlyArray<HeldSchedule> {
    const due: Array<HeldSchedule> = []
    while (due.length < most && this.firstDueAt <= now) {
      const schedule = this.byTime.peek() as HeldSchedule
      this.setDueAt(schedule, Infinity)
      due.push(schedule)
    }
    return due
  }
}
