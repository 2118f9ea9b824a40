/** capnweb over Node's IPC, which does the serializing, so that nothing is encoded twice. */
export function ipcTransport(peer, serialization) {
  const arrived = [];
  let wake;
  peer.on('message', (message) => {
    if (wake) wake(message);
    else arrived.push(message);
    wake = undefined;
  });
  return {
    encodingLevel: serialization === 'json' ? 'jsonCompatible' : 'structuredClonable',
    send: (message) => void (peer.connected && peer.send(message)),
    receive: async () => (arrived.length > 0 ? arrived.shift() : new Promise((resolve) => (wake = resolve))),
  };
}
