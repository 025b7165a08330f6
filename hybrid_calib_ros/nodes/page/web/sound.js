// Tones are made here, so there is no file to load. A browser allows sound only after a touch.

const NOTE_S = 0.13;
let audio = null;

function allowSound() {
  audio ??= new AudioContext();
  audio.resume();
}

function playNotes(...pitchesHz) {
  if (!audio || !isOn("sound")) return;
  pitchesHz.forEach((frequency, index) => {
    const start = audio.currentTime + index * NOTE_S;
    const tone = new OscillatorNode(audio, { frequency }), volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.4, start);
    volume.gain.exponentialRampToValueAtTime(0.01, start + NOTE_S);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + NOTE_S);
  });
}
