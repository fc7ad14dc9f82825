// The shapes that the page's modules share, for `tsc --checkJs`. Names in snake case are the server's.

type Pen = CanvasRenderingContext2D;
type Pixel = [left: number, top: number];
type Point = [x: number, y: number];
type Projected = [left: number, top: number, isFacing: boolean];
type Camera = import("./plane.js").PlaneCamera | import("./globe.js").GlobeCamera;
type Frame = import("./frames.js").Frame;

/** What a camera looks at. A pixel there is `scale` long, and north is `roll` degrees clockwise. */
type Aim = { x: number; y: number; scale: number; roll?: number };
type Size = { width: number; height: number };
type Area = Size & { left: number; top: number };
type GridLine = { label: string; isUpright: boolean; points: Projected[] };

type Circle = { x: number; y: number; r: number };
type Place = Circle & { id: string };
type Component = { id: string; colour: string; is_unlinked: boolean };
type DrawnDisk = Place & { component: Component };
type Legend = { disks: number; components: number; largest: (Component & { disks: number })[] };
type Unlinked = { ids: string[]; count: number };

type FrameAnswer = {
  camera: [number, number, number];
  components: Component[];
  disks: { ids: string[]; xs: number[]; ys: number[]; rs: number[]; components: number[] };
  legend: Legend;
  picture?: { png: string; coarseness: number };
  anchors?: Place[];
  unlinked?: Unlinked;
  nearest?: Place | null;
};

type DiskAnswer = Place & {
  component: { id: string; colour: string; size: number; bounds: [number, number, number, number] };
  group: number | null;
  expires_at: number | null;
  is_unlinked: boolean;
  neighbors: string[];
  neighbor_count: number;
};

type PathAnswer = { hops: number | null; ids: string[]; waypoints: (Place & { place: number })[] };

type Named = { id: string; colour: string | null };
type Part = Named & { size: number; is_cut_off?: boolean; members?: Place[] };
type TenantEvent = {
  seq: number;
  kind: "merge" | "split" | "rename" | "end";
  at: number | null;
  disk: string;
  size: number;
  component: Named;
  others: Part[];
  other_count: number;
  place?: Place;
  absorbed?: Place[];
};

/** Where an event happened and whom it cut off. What nobody noted then is given as it is now. */
type Traces = {
  place: Place | null;
  parts: (Part & { members: Place[]; isPresent: boolean })[];
  /** The disks that were cut off, or that gave their names to the absorbed components. */
  affected: Place[];
};

type Stats = Record<"disks" | "components" | "largest" | "events" | "revision" | "gap", number> & {
  sphere: number | null;
  surface: string;
  has_groups: boolean;
};

type Status = {
  tenant: string;
  state: "live" | "no-tenant" | "no-worker" | "no-server" | "no-map" | "failed";
  message: string;
  epoch: string;
  incarnation: string | null;
  stats: Stats | null;
  events: TenantEvent[];
  tiles: { url: string; credit: string } | null;
  poll_seconds: number;
};

/** What the user has chosen: a disk, perhaps with a path to `other`; or an event. */
type Choice = {
  id?: string;
  other?: string;
  isPicking?: boolean;
  isFollowing?: boolean;
  event?: TenantEvent;
};

/** A choice, and what is known of it: undefined until the answer is here, null if it is absent. */
type Chosen = Choice & { disk?: DiskAnswer | null; path?: PathAnswer | null; traces?: Traces };

type Asking = { isUrgent?: boolean; signal?: AbortSignal };
