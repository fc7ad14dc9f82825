// Adds, moves and removes disks, and asks about them, as docs/protocol.md describes.
// Usage: DISKGRAPH_URL=redis://... node producer.mjs TENANT

import { randomUUID } from "node:crypto";
import { decode, encode } from "@msgpack/msgpack";
import { createClient } from "redis";

const tenant = process.argv[2] ?? "node-example";
const queue = `diskgraph.${tenant}`;
const redis = await createClient({ url: process.env.DISKGRAPH_URL }).connect();

async function enqueue(name, kwargs) {
  const id = `${tenant}_${randomUUID()}`;
  const data = Buffer.from(encode([`diskgraph.${name}`, null, [], kwargs]));
  await redis
    .multi()
    .hSet(`rq:job:${id}`, { data, origin: queue, status: "queued" })
    .sAdd("rq:queues", `rq:queue:${queue}`)
    .rPush(`rq:queue:${queue}`, id)
    .exec();
  return id;
}

async function result(id) {
  const streams = await redis.xRead({ key: `rq:results:${id}`, id: "0" }, { BLOCK: 60_000 });
  if (!streams) throw new Error(`job ${id} is still queued: is a worker running?`);
  const entry = streams[0].messages[0].message;
  if (entry.type === "1") return decode(Buffer.from(entry.return_value, "base64"));
  const failure = JSON.parse(entry.error);
  throw Object.assign(new Error(failure.message), failure);
}

const call = async (name, kwargs) => result(await enqueue(name, kwargs));

// Typed arrays have the machine's byte order, which is little-endian on x86 and ARM.
const packed = (values) => new Uint8Array(Float64Array.from(values).buffer);

try {
  const columns = { xs: packed([0, 4, 99]), ys: packed([0, 0, 0]), rs: packed([1, 1, 1]) };
  await call("insert", { ids: ["a", "b", "c"], ...columns });
  console.log("a and b connected:", await call("connected", { a: "a", b: "b" }));

  const { component, absorbed } = await call("insert", { disks: [["d", 2, 0, 1]] });
  console.log(`d joined ${component}, which absorbed [${absorbed}]`);
  console.log("a and b connected:", await call("connected", { a: "a", b: "b" }));

  // A put moves a disk, and may give it an expiry in seconds.
  await call("put", { disks: [["d", 2, 50, 1]], expires_in: 3600 });
  console.log("with d moved away:", await call("path", { a: "a", b: "b" }));
  const { removed } = await call("remove", { ids: ["d"] });
  console.log("disks removed:", removed);

  await call("insert", { disks: [["e", 0, 0, -1]] }).catch(({ code, field }) =>
    console.log(`e was refused: ${code} in ${field}`),
  );
} finally {
  await redis.close();
}
