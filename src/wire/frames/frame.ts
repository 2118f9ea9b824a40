/** A frame is this many bytes of header, then its body. `docs/protocol.md` has the layout. */
export const HEADER_BYTES = 16;

export const LOCAL_MESSAGE_BYTES: number = 256 * 1024 * 1024;
export const NETWORK_MESSAGE_BYTES: number = 32 * 1024 * 1024;

/** A frame's flags name the form of its body. */
export const SCALARS = 0;
export const TREE = 1;
/** Scalars that are the items of one array. */
export const LIST = 2;
/** Sent between a parent and its own child, and where a handshake has agreed on it. */
export const TAPE = 4;
/** Sent only between a parent and its own child. */
export const BATCH = 8;

/** A frame as it is read. The reader reuses this object and its bytes, so whatever must last is copied out. */
export interface Frame {
  type: number;
  flags: number;
  member: number;
  id: number;
  target: number;
  bytes: Buffer;
  start: number;
  end: number;
  /** Whether `bytes` was made for this body alone, and may be kept. */
  owned: boolean;
}

export function writeUint32(buffer: Buffer, at: number, value: number): void {
  buffer[at] = value;
  buffer[at + 1] = value >>> 8;
  buffer[at + 2] = value >>> 16;
  buffer[at + 3] = value >>> 24;
}

export function readUint16(buffer: Buffer, at: number): number {
  return (buffer[at] as number) | ((buffer[at + 1] as number) << 8);
}

export function readUint32(buffer: Buffer, at: number): number {
  return (readUint16(buffer, at) | (readUint16(buffer, at + 2) << 16)) >>> 0;
}
