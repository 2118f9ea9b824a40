/** Releases whatever a garbage-collected proxy, stream or signal stood for. */
export const collected: FinalizationRegistry<{ release(): void }> = new FinalizationRegistry((held) => held.release());
