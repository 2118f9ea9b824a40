/** Reads an in-memory `Blob` through its private handle, since its methods are all async. Undefined for other blobs. */
export function readBlobSync(blob: Blob): Uint8Array[] | undefined {
  const parts: Uint8Array[] = [];
  const handleKey = Object.getOwnPropertySymbols(blob).find((symbol) => symbol.description === 'kHandle');
  const reader = handleKey && Reflect.get(blob, handleKey)?.getReader?.();
  let size = 0;
  for (let goesOn = typeof reader?.pull === 'function'; goesOn && size < blob.size; ) {
    goesOn = false;
    reader.pull((status: number, bytes: ArrayBuffer | undefined) => {
      goesOn = status === 1;
      if (bytes) parts.push(new Uint8Array(bytes));
      size += bytes?.byteLength ?? 0;
    });
  }
  return size === blob.size ? parts : undefined;
}
