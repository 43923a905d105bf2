// Light and dark: the system's choice, until the user makes one.

const system = matchMedia("(prefers-color-scheme: dark)");
const toggle = document.getElementById("theme");

export const isDark = () => document.documentElement.dataset.theme === "dark";

function apply() {
  const theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  toggle.textContent = isDark() ? "Light" : "Dark";
  dispatchEvent(new Event("themechange"));
}

export function switchTheme() {
  localStorage.setItem("theme", isDark() ? "light" : "dark");
  apply();
}

toggle.onclick = switchTheme;
system.onchange = apply;
apply();
