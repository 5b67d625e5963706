import { sql } from "drizzle-orm"
import { drizzle } from "drizzle-orm/node-postgres"
import { integer, pgTable, text, uuid } from "drizzle-orm/pg-core"

export const orders = pgTable("orders", {
  id: uuid("id").primaryKey().defaultRandom(),
  email: text("email").notNull(),
  cents: integer("cents").notNull(),
  status: text("status").notNull().default("placed"),
})

export const url = process.env.DATABASE_URL
if (!url) throw new Error("Set DATABASE_URL to a postgres:// URL.")

/** Creates the table if need be. A larger application would use Drizzle's migrations. */
export async function connect() {
  const db = drizzle(url)
  await db.transaction(async (tx) => {
    await tx.execute(sql`select pg_advisory_xact_lock(hashtext('orders'))`)
    await tx.execute(sql`create table if not exists orders (
      id uuid primary key default gen_random_uuid(),
      email text not null,
      cents integer not null,
      status text not null default 'placed'
    )`)
  })
  return db
}
