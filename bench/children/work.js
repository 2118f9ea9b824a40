// The same work as an ES module, to time a start that includes Node's ES module loader.
export const pid = () => process.pid;
