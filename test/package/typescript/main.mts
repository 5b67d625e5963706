import { createModulePool } from "jobscope/promise"

const module = new URL("./module.ts", import.meta.url)
const pool = await createModulePool<string, string>({ module, isolate: "thread" })
console.log(await pool.run("OK"))
await pool.close()
