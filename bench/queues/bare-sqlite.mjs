// The least that any durable queue on SQLite must do to start a job in another process: one synced insert, a
// notification, and one update that claims the row. It has no leases, counts, retries or policies.
import { utimesSync, watch } from "node:fs"
import Database from "better-sqlite3"

export async function open(path) {
  const database = new Database(path)
  database.exec(`
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS jobs (id INTEGER PRIMARY KEY, state TEXT NOT NULL, payload TEXT);
    CREATE INDEX IF NOT EXISTS jobs_by_state ON jobs (state)`)
  const insert = database.prepare("INSERT INTO jobs (state, payload) VALUES ('queued', ?)")
  const claim = database.prepare(`
    UPDATE jobs SET state = 'running' WHERE id = (SELECT min(id) FROM jobs WHERE state = 'queued') RETURNING id, payload`)
  const finish = database.prepare("UPDATE jobs SET state = 'succeeded' WHERE id = ?")
  let watcher
  return {
    add(payload) {
      insert.run(JSON.stringify(payload))
      utimesSync(`${path}-shm`, Date.now() / 1000, Date.now() / 1000)
    },
    work(handler) {
      // As in jobscope, a claim is not synced and an outcome is.
      database.exec("PRAGMA synchronous = NORMAL")
      watcher = watch(`${path}-shm`, () => {
        for (const { id, payload } of claim.all()) {
          handler(JSON.parse(payload))
          database.exec("PRAGMA synchronous = FULL")
          finish.run(id)
          database.exec("PRAGMA synchronous = NORMAL")
        }
      })
    },
    finished: () => database.prepare("SELECT count(*) FROM jobs WHERE state = 'succeeded'").pluck().get(),
    close() {
      watcher?.close()
      database.close()
    },
  }
}
