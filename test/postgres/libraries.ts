import { PrismaPg } from "@prisma/adapter-pg"
import { getPrismaClient } from "@prisma/client/runtime/client"
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres"
import { drizzle as drizzleOnPostgres } from "drizzle-orm/postgres-js"
import knex from "knex"
import { CamelCasePlugin, Kysely, sql as kyselySql, PostgresDialect } from "kysely"
import pg from "pg"
import postgres from "postgres"
import { onTestFinished } from "vitest"

const closing = (client, close) => {
  onTestFinished(async () => void (await close(client)))
  return client
}

// Each has one connection, so a statement that missed the transaction would wait for ever.
const pool = (url) => closing(new pg.Pool({ connectionString: url, max: 1 }), (pool) => pool.end())
const postgresJs = (url) => closing(postgres(url, { max: 1 }), (sql) => sql.end())

/** What `prisma generate` writes for a schema with no models. The generator itself is a download of its own. */
const PrismaClient = getPrismaClient({
  previewFeatures: [],
  clientVersion: "7",
  engineVersion: "",
  activeProvider: "postgresql",
  inlineSchema: 'datasource db {\n  provider = "postgresql"\n}\n',
  runtimeDataModel: { models: {}, enums: {}, types: {} },
  parameterizationSchema: { strings: [], graph: "AAAA" },
  compilerWasm: {
    importName: "./query_compiler_small_bg.js",
    getRuntime: () => import("@prisma/client/runtime/query_compiler_small_bg.postgresql.mjs"),
    getQueryCompilerWasmModule: async () => {
      const { wasm } = await import("@prisma/client/runtime/query_compiler_small_bg.postgresql.wasm-base64.mjs")
      return new WebAssembly.Module(Buffer.from(wasm, "base64"))
    },
  },
})

const byHand = (url, wrap) => {
  const db = pool(url)
  const transaction = async (work) => {
    const client = await db.connect()
    try {
      await client.query("begin")
      const result = await work(wrap(client))
      await client.query("commit")
      return result
    } catch (error) {
      await client.query("rollback")
      throw error
    } finally {
      client.release()
    }
  }
  return { db: wrap(db), transaction, run: (tx, text) => tx.query(text, []) }
}

const drizzled = (db) => ({ db, transaction: (work) => db.transaction(work), run: (tx, text) => tx.execute(text) })

/** Each connects for the current test, and gives its `db`, its way to run a `transaction`, and to `run` SQL in one. */
export const libraries = {
  pg: (url) => byHand(url, (client) => client),
  "query(text, values)": (url) =>
    byHand(url, (client) => ({ query: async (text, values) => (await client.query(text, values)).rows })),
  "postgres.js": (url) => {
    const db = postgresJs(url)
    return { db, transaction: (work) => db.begin(work), run: (tx, text) => tx.unsafe(text) }
  },
  "Drizzle on pg": (url) => drizzled(drizzleOnPg(pool(url))),
  "Drizzle on postgres.js": (url) => drizzled(drizzleOnPostgres(postgresJs(url))),
  Kysely: (url) => {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: pool(url) }), plugins: [new CamelCasePlugin()] })
    return {
      db,
      transaction: (work) => db.transaction().execute(work),
      run: (tx, text) => kyselySql.raw(text).execute(tx),
    }
  },
  Knex: (url) => {
    const db = closing(knex({ client: "pg", connection: url, pool: { min: 0, max: 1 } }), (db) => db.destroy())
    return { db, transaction: (work) => db.transaction(work), run: (tx, text) => tx.raw(text) }
  },
  Prisma: (url) => {
    const db = closing(new PrismaClient({ adapter: new PrismaPg(pool(url)) }), (db) => db.$disconnect())
    return {
      db,
      transaction: (work) => db.$transaction(work, { maxWait: 60_000, timeout: 60_000 }),
      run: (tx, text) => tx.$executeRawUnsafe(text),
    }
  },
}
