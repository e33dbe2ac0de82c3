package deploy

import (
	"errors"
	"io"
	"maps"
	"os"
	"path"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

const kubernetesDir = "../../deploy/kubernetes"

// manifest has the fields that matter here, of every kind that we ship.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Secrets  map[string]string `yaml:"stringData"`
	Spec     yaml.Node
}

type labels map[string]string

func (l labels) pick(p pod) bool {
	for name, value := range l {
		if p.Metadata.Labels[name] != value {
			return false
		}
	}
	return len(l) > 0
}

type selector struct {
	Labels labels `yaml:"matchLabels"`
}

type pod struct {
	Metadata struct{ Labels labels }
	Spec     struct {
		ServiceLinks *bool `yaml:"enableServiceLinks"`
		Security     struct {
			NonRoot bool `yaml:"runAsNonRoot"`
		} `yaml:"securityContext"`
		Containers []container
		Volumes    []struct {
			Name      string
			ConfigMap reference `yaml:"configMap"`
			EmptyDir  *struct{} `yaml:"emptyDir"`
		}
	}
}

type reference struct{ Name string }

type container struct {
	Args    []string
	Env     []struct{ Name, Value string }
	EnvFrom []struct {
		ConfigMap reference `yaml:"configMapRef"`
		Secret    reference `yaml:"secretRef"`
	} `yaml:"envFrom"`
	Ports []struct {
		Name   string
		Number string `yaml:"containerPort"`
	}
	Liveness  probe `yaml:"livenessProbe"`
	Readiness probe `yaml:"readinessProbe"`
	Security  struct {
		ReadOnly bool `yaml:"readOnlyRootFilesystem"`
	} `yaml:"securityContext"`
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

type probe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

type service struct {
	Selector labels
	Ports    []struct {
		Port   string
		Target string `yaml:"targetPort"`
	}
}

// manifests are all that the kustomization applies, and the secrets.
type manifests []manifest

func readManifests(t *testing.T) (all manifests) {
	var kustomization struct{ Resources []string }
	require.NoError(t, yaml.Unmarshal([]byte(readFile(t, kubernetesDir, "kustomization.yaml")), &kustomization))
	for _, name := range append(kustomization.Resources, "secrets.template.yaml") {
		file, err := os.Open(filepath.Join(kubernetesDir, name))
		require.NoError(t, err)
		defer file.Close()
		for decoder := yaml.NewDecoder(file); ; {
			var m manifest
			err := decoder.Decode(&m)
			if errors.Is(err, io.EOF) {
				break
			}
			require.NoError(t, err, name)
			all = append(all, m)
		}
	}
	return all
}

func (all manifests) find(t *testing.T, kind, name string) manifest {
	for _, m := range all {
		if m.Kind == kind && m.Metadata.Name == name {
			return m
		}
	}
	require.FailNow(t, "no such manifest", "%s %q", kind, name)
	return manifest{}
}

func spec[T any](t *testing.T, m manifest) (decoded T) {
	require.NoError(t, m.Spec.Decode(&decoded))
	return decoded
}

func (all manifests) pod(t *testing.T, role string) pod {
	p := spec[struct{ Template pod }](t, all.find(t, "Deployment", "afterbeat-"+role)).Template
	require.Len(t, p.Spec.Containers, 1)
	return p
}

// process is what the kubelet would start for a role.
func (all manifests) process(t *testing.T, role string) process {
	pod := all.pod(t, role)
	c := pod.Spec.Containers[0]
	p := process{name: "kubernetes/" + role, args: c.Args, env: map[string]string{}}
	for _, from := range c.EnvFrom {
		if from.Secret.Name != "" {
			maps.Copy(p.env, all.find(t, "Secret", from.Secret.Name).Secrets)
		} else {
			maps.Copy(p.env, all.find(t, "ConfigMap", from.ConfigMap.Name).Data)
		}
	}
	for _, variable := range c.Env {
		p.env[variable.Name] = variable.Value
	}
	for _, mount := range c.Mounts {
		for _, volume := range pod.Spec.Volumes {
			switch folder, file := path.Split(p.env["AFTERBEAT_CONFIG"]); {
			case volume.Name != mount.Name:
			case volume.EmptyDir != nil:
				p.writable = append(p.writable, mount.Path)
			case folder == mount.Path+"/":
				p.config = all.find(t, "ConfigMap", volume.ConfigMap.Name).Data[file]
			}
		}
	}
	return p
}

// listen returns the listen address that a named port stands for.
func (p pod) listen(t *testing.T, port string) string {
	for _, declared := range p.Spec.Containers[0].Ports {
		if declared.Name == port {
			return ":" + declared.Number
		}
	}
	require.FailNow(t, "the container has no such port", port)
	return ""
}

func TestPodsAreConfinedAndGetNoServiceVariables(t *testing.T) {
	all := readManifests(t)
	for _, role := range roles() {
		pod := all.pod(t, role).Spec
		require.Equal(t, new(false), pod.ServiceLinks, role)
		require.True(t, pod.Security.NonRoot, role)
		require.True(t, pod.Containers[0].Security.ReadOnly, role)
	}
}

func TestDeploymentsAndBudgetsSelectOnlyTheirOwnRole(t *testing.T) {
	all := readManifests(t)
	for _, role := range roles() {
		for _, kind := range []string{"Deployment", "PodDisruptionBudget"} {
			selected := spec[struct{ Selector selector }](t, all.find(t, kind, "afterbeat-"+role)).Selector.Labels
			for _, other := range roles() {
				require.Equal(t, other == role, selected.pick(all.pod(t, other)), "the %s of the %s, and the %s", kind, role, other)
			}
		}
	}
}

func TestServicesLeadToTheRightListeners(t *testing.T) {
	all := readManifests(t)
	for name, want := range map[string]struct {
		setting string
		roles   []string
	}{
		"afterbeat":         {"AFTERBEAT_LISTEN", []string{"gateway"}},
		"afterbeat-admin":   {"AFTERBEAT_ADMIN_LISTEN", []string{"gateway"}},
		"afterbeat-metrics": {"AFTERBEAT_ADMIN_LISTEN", roles()},
	} {
		s := spec[service](t, all.find(t, "Service", name))
		require.Len(t, s.Ports, 1, name)
		var picked []string
		for _, role := range roles() {
			if pod := all.pod(t, role); s.Selector.pick(pod) {
				picked = append(picked, role)
				require.Equal(t, all.process(t, role).env[want.setting], pod.listen(t, s.Ports[0].Target), name)
			}
		}
		require.Equal(t, want.roles, picked, name)
	}
	s3 := spec[service](t, all.find(t, "Service", "afterbeat"))
	require.Equal(t, "http://afterbeat:"+s3.Ports[0].Port, all.process(t, "processor").env["AFTERBEAT_GATEWAY_URL"])
}
