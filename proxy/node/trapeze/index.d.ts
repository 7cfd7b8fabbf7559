/// <reference types="node" />

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json | undefined };

/** What every call here rejects with when the shim refuses it. */
export class TrapezeError extends Error {
  constructor(message: string, code: TrapezeError['code']);
  readonly code: 'invalid' | 'denied' | 'too_large' | 'unavailable' | 'not_running' | 'no_route';
}

/** The activation's label, such as `"client:alice"`. */
export function label(): Promise<string>;

/**
 * Continues at a higher label. The caller gets `answer` (default `{ raised: true }`) a fixed time
 * from now, whatever the code does next, and the code must finish within that time.
 */
export function raiseLabel(label: string, answer?: object): Promise<void>;

/** The faceted store. Calls take effect in the order in which they are made. */
export const store: {
  /** The newest value that this label may see, or `undefined`. */
  get<T = Json | Buffer>(key: string): Promise<T | undefined>;
  /** Stores bytes as they are and anything else as JSON. The value is on disk when this resolves. */
  put(key: string, value: Json | object | ArrayBuffer | ArrayBufferView): Promise<void>;
  /** Makes the key absent for this label and those above it. */
  del(key: string): Promise<void>;
  /** The keys that have a value for this label, sorted by their UTF-8 bytes. */
  keys(): Promise<string[]>;
};
