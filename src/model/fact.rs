//! The facts of a sign-in.

use super::vocabulary;

vocabulary!(
    /// A fact with no default, by its path in the request.
    Fact {
        Groups = "user.groups",
        Roles = "user.roles",
        HomeTenant = "user.homeTenantId",
        AgentContext = "user.agent.context",
        AgentUserAttributes = "user.agent.customSecurityAttributes",
        Blueprint = "workload.blueprintId",
        WorkloadAttributes = "workload.customSecurityAttributes",
        AppAttributes = "app.customSecurityAttributes",
        AgentResource = "app.isAgentResource",
        Ip = "signIn.ip",
        Country = "signIn.country",
        GpsCountry = "signIn.gpsCountry",
        NamedLocations = "signIn.namedLocations",
    }
);
