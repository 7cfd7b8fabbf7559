/// <reference types="node" />

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json | undefined };

/** What every call here rejects with when the shim refuses it. */
export class TrapezeError extends Error {
  constructor(message: string, code: TrapezeError['code']);
  readonly code: 'invalid' | 'denied' | 'too_large' | 'over_quota' | 'unavailable' | 'not_running' | 'no_route' | 'no_action' | 'no_stream' | 'throttled' | 'failed';
  /** For `failed`: the `error` in the result of the action that was called. */
  readonly cause?: unknown;
}

/** The activation's label, such as `"client:alice"`. */
export function label(): Promise<string>;

/** Spells a member of a family, whatever its ids hold: `member('doc', 'acme', 'a/b')` is `"doc:acme/a%2Fb"`. */
export function member(family: string, ...ids: [string, ...string[]]): string;

export interface Caller {
  /** The user's name, or their id at their issuer. It is `null` if the request has no user. */
  id: string | null;
  /** The user's verified address, if they have one. */
  email: string | null;
  /** The claims of their token that the policy lists. */
  claims: { [name: string]: Json | undefined };
}

/** The user who started the request, in edition 2. It stays the same through calls, streams and workflows. */
export function caller(): Promise<Caller>;

/**
 * A secret that the policy gives to this action: that of the nearest label at or below the activation's, or else
 * the deployment's. It cannot be read while the action loads.
 */
export function secret(name: string): Promise<string>;

/** A user who logs in the way the caller does, or whoever logs in with a verified address, now or later. */
export type Recipient = { id: string; email?: never } | { email: string; id?: never };

/** Users' grants. Only an action that the policy pins as a granter may use them, on a user's own request. */
export const grants: {
  /** The caller's own labels. */
  list(): Promise<string[]>;
  /** Gives the caller a new member of a family such as `"admin"`, with a random id, and returns it. */
  create(family: string): Promise<string>;
  give(user: Recipient, label: string): Promise<void>;
  /** Takes a label away, even if the user's token names it. */
  revoke(user: Recipient, label: string): Promise<void>;
};

/**
 * Continues at a higher label. In edition 2, that is free if the user waits and may read the label.
 *
 * Otherwise the caller gets `answer` (default `{ raised: true }`) a fixed time
 * from now, whatever the code does next, and the code must finish within that time.
 */
export function raiseLabel(label: string, answer?: object): Promise<void>;

export interface InvokeOptions {
  /** Whether to wait for the result. It is the default, unless there is a `label`. */
  blocking?: boolean;
  /** A label above the caller's to run the action at. Its result is then out of the caller's reach. */
  label?: string;
}

/** Starts another action of the application, and does not wait for it. */
export function invoke(
  action: string,
  parameters: object | undefined,
  options: InvokeOptions & ({ blocking: false } | { label: string; blocking?: false }),
): Promise<{ activationId: string }>;
/** Calls another action of the application at this label. If it fails, this rejects with the code `failed`. */
export function invoke<T = { [key: string]: Json }>(action: string, parameters?: object, options?: InvokeOptions): Promise<T>;

export type Storable = Json | object | ArrayBuffer | ArrayBufferView;

export interface PublishOptions {
  /** The partition key, `"default"` if there is none. Records of one key and label keep their order. */
  key?: string;
}

/** Puts a record on a stream, at this label: bytes as they are, and anything else as JSON. */
export function publish(stream: string, data: Storable, options?: PublishOptions): Promise<{ sequenceNumber: string }>;

export interface RangeOptions {
  /** Only keys that begin with this. */
  prefix?: string;
  /** Only keys that sort after this. */
  after?: string;
}

export interface PageOptions extends RangeOptions {
  /** 1 to 1,000, which is the default. A page also ends at about 1 MB. */
  limit?: number;
}

/** The faceted store. Calls take effect in the order in which they are made. */
export const store: {
  /** The newest value that this label may see, or `undefined`. */
  get<T = Json | Buffer>(key: string): Promise<T | undefined>;
  /** Stores bytes as they are and anything else as JSON. The value is on disk when this resolves. */
  put(key: string, value: Storable): Promise<void>;
  /** Makes the key absent for this label and those above it. */
  del(key: string): Promise<void>;
  /** The keys that have a value for this label, sorted by their UTF-8 bytes. */
  keys(options?: RangeOptions): Promise<string[]>;
  /** The same keys, each with its value. */
  entries<T = Json | Buffer>(options?: RangeOptions): Promise<[string, T][]>;
  /** One page of them. If there are more, pass `next` as `after`. */
  list<T = Json | Buffer>(options?: PageOptions): Promise<{ entries: [string, T][]; next: string | undefined }>;
  /** Writes only if this label sees `expected`, and says whether it did. `undefined` is "absent", in both. */
  compareAndSet(key: string, expected: Storable | undefined, value: Storable | undefined): Promise<boolean>;
  /** Replaces the value with what `change` makes of it, trying again if another write comes between. */
  update<T extends Storable | undefined>(key: string, change: (value: T | undefined) => T | Promise<T>): Promise<T>;
};
