// Prints a tenant's events as JSON lines until it is stopped, starting after the event AFTER.
// Usage: DISKGRAPH_URL=redis://... node subscriber.mjs TENANT [AFTER]

import { createClient } from "redis";

const key = `diskgraph:${process.argv[2] ?? "node-example"}:events`;
let seq = Number(process.argv[3] ?? 0);
const redis = await createClient({ url: process.env.DISKGRAPH_URL }).connect();

for (;;) {
  const [{ messages }] = await redis.xRead({ key, id: `${seq}-0` }, { BLOCK: 0, COUNT: 1000 });
  for (const { id, message } of messages) {
    if (id !== `${++seq}-0`) throw new Error(`event ${seq} was trimmed by the tenant's cap`);
    const { disk, component, absorbed, size, kind, parts } = message;
    const event = { seq, disk, component, absorbed: JSON.parse(absorbed), size: Number(size) };
    // An entry with no kind is a merge. A split, a rename and an end say what parts are left.
    if (kind) Object.assign(event, { kind, parts: JSON.parse(parts) });
    console.log(JSON.stringify(event));
  }
}
