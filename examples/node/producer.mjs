// Adds, moves and removes disks, and asks about them, as docs/protocol.md describes.
// Usage: DISKGRAPH_URL=redis://... node producer.mjs TENANT

import { call, redis } from "./jobs.mjs";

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
