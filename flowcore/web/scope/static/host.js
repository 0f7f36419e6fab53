// The socket to one host. It asks again as soon as it has an answer, so a slow page only asks less often.

const TOO_MANY = 1013;
const RUN_OVER = 1000;
const GOING = ["connecting", "starting", "running", "absent"];

export class Host {
  status = "connecting";
  message = "";
  position = null;
  figures = {};
  description = null;
  #commands = [];
  #awaited = null;

  /** `cursors(host)` tells what to ask for; `hear(host, head, take)` gets each answer. */
  constructor(index, name, cursors, hear) {
    this.name = name;
    const socket = new WebSocket(`ws://${location.host}/socket/${index}`);
    socket.binaryType = "arraybuffer";
    const ask = () => {
      this.#awaited = this.#commands.shift();
      const look = () => ({ type: "look", cursors: cursors(this), needs_description: !this.description });
      socket.send(JSON.stringify(this.#awaited?.request ?? look()));
    };
    socket.onopen = ask;
    socket.onmessage = ({ data }) => {
      const [head, take] = unpack(data);
      if (this.#awaited) {
        this.#awaited.resolve(head);
      } else {
        Object.assign(this, { status: head.status, message: head.message });
        for (const key of ["position", "figures", "description"]) this[key] = head[key] ?? this[key];
        hear(this, head, take);
      }
      if (socket.readyState === WebSocket.OPEN && (this.isGoing || head.description)) ask();
    };
    socket.onclose = ({ code }) => {
      if (this.isGoing) this.status = code === RUN_OVER ? "ended" : "disconnected";
      if (code === TOO_MANY) this.message = "Too many pages show this run. Close one, and reload.";
      for (const each of [this.#awaited, ...this.#commands]) each?.resolve({ refused: "the run is out of reach" });
      hear(this, { pieces: [] });
    };
  }

  get isGoing() {
    return GOING.includes(this.status);
  }

  command(request) {
    if (!this.isGoing) return Promise.resolve({ refused: "the run has ended" });
    return new Promise((resolve) => this.#commands.push({ request, resolve }));
  }
}

/** The head, and a function that gives a copy of the next array. */
function unpack(buffer) {
  const aligned = (bytes) => Math.ceil(bytes / 8) * 8;
  const length = new DataView(buffer).getUint32(0, true);
  let offset = aligned(4 + length);
  const take = (Kind, count) => {
    const array = new Kind(buffer, offset, count).slice();
    offset += aligned(array.byteLength);
    return array;
  };
  return [JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length))), take];
}
