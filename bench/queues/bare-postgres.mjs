// Drains jobscope's own table on Postgres with the least that can do it: one statement claims a thousand rows while
// another finishes the last thousand. It has no leases, fencing, counts, slots or policies.
import pg from "pg"
import { open as openJobscope } from "./jobscope.mjs"

const NOW = "(SELECT (extract(epoch FROM now()) * 1000)::bigint)"
const [FRESH, SUCCEEDED] = [6, 12]
const inStage = (stage) => `(type * 16 + stage) = (SELECT type * 16 + ${stage} FROM jobscope.names LIMIT 1)`

const CLAIM = `
  UPDATE jobscope.jobs SET worker = 1, claim = 1, attempt = 1, started_at = ${NOW} WHERE ctid = any(array(
    SELECT ctid FROM jobscope.jobs WHERE ${inStage(FRESH)} AND (id + 0) > $1 AND worker IS NULL
    ORDER BY (id + 0) LIMIT 1000 FOR NO KEY UPDATE SKIP LOCKED))
  RETURNING id::int, payload`
const FINISH = `
  UPDATE jobscope.jobs SET stage = ${SUCCEEDED}, finished_at = ${NOW}, expires_at = ${NOW} + keep
  WHERE id = any($1::bigint[])`

export async function open(connectionString, settings) {
  const jobscope = await openJobscope(connectionString, settings)
  const pool = new pg.Pool({ connectionString })
  const count = async (stage) =>
    Number((await pool.query(`SELECT count(*) FROM jobscope.jobs WHERE ${inStage(stage)}`)).rows[0].count)

  async function drain(handler) {
    let finishing
    for (let { rows } = await pool.query(CLAIM, [0]); rows.length > 0; ) {
      const ids = rows.map(({ id }) => id)
      const next = pool.query(CLAIM, [Math.max(...ids)])
      await new Promise(setImmediate)
      for (const { payload } of rows) handler(JSON.parse(payload))
      await finishing
      finishing = pool.query(FINISH, [ids])
      rows = (await next).rows
    }
    await finishing
  }

  let draining
  return {
    addMany: jobscope.addMany,
    work(handler) {
      draining = drain(handler)
    },
    queued: () => count(FRESH),
    finished: () => Promise.resolve(draining).then(() => count(SUCCEEDED)),
    close: () => Promise.all([pool.end(), jobscope.close()]),
  }
}
