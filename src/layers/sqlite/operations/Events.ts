import {
  MOST_STEP_BYTES,
  MOST_UNREAD_EVENTS,
  type NewEvent,
  type SendVerdict,
} from "../../../services/store/StepRecords.js"
import { packName } from "../../../services/store/StoredSteps.js"
import { byteLength } from "../../../services/values/Text.js"
import { hasEnded } from "../file/Stages.js"
import * as Hashes from "../Hashes.js"
import type { Transaction } from "../Transaction.js"
import { holderOf } from "./Adding.js"
import { signal, wake } from "./Parking.js"
import { isParked, load, rowId } from "./Rows.js"

const recipient = (tx: Transaction, to: NewEvent["to"]): number => {
  if (typeof to === "string") return rowId(to)
  const type = tx.sql.value<number>`SELECT id FROM types WHERE name = ${to.type}`
  return holderOf(tx, type ?? 0, to.unique) ?? 0
}

const isFull = (tx: Transaction, id: number, value: string | null): boolean => {
  const [[count, bytes]] = tx.sql.tuples`
    SELECT count(*), total(octet_length(value)) FROM events WHERE job = ${id}` as [[number, number]]
  return count >= MOST_UNREAD_EVENTS || (count > 0 && bytes + byteLength(value ?? "") > MOST_STEP_BYTES)
}

/** An event that was sent before the store was copied is known by its hash. */
const wasSent = (tx: Transaction, id: number, name: string, unique: string): boolean =>
  tx.sql.value`
    SELECT 1 FROM event_uniques WHERE job = ${id} AND name = ${name} AND unique_value = ${unique}
    UNION ALL
    SELECT 1 FROM event_uniques WHERE job = ${id} AND name = '' AND unique_value = unhex(${Hashes.ofEvent(name, unique)})` ===
  1

export const send = (tx: Transaction, event: NewEvent): SendVerdict => {
  const job = load(tx, recipient(tx, event.to))
  if (job === undefined) return { verdict: "not-found" }
  const id = String(job.id)
  const name = packName(event.name)
  const unique = event.unique === null ? null : packName(event.unique)
  if (unique !== null && wasSent(tx, job.id, name, unique)) return { verdict: "duplicate", id }
  if (hasEnded(job.stage)) return { verdict: "finished", id }
  if (isFull(tx, job.id, event.value)) return { verdict: "full", id }
  if (unique !== null) tx.sql.run`INSERT INTO event_uniques VALUES (${job.id}, ${name}, ${unique})`
  tx.sql.run`INSERT INTO events VALUES (${job.id}, ${signal(tx, job, 1)}, ${name}, ${tx.now}, ${event.value})`
  if (
    isParked(job) &&
    tx.sql.value`SELECT 1 FROM steps WHERE job = ${job.id} AND state = 'waiting' AND event = ${name}`
  ) {
    wake(tx, job)
  }
  return { verdict: "sent", id }
}
